// Canvases that share one time axis: their grid, marks, hovering and dragging.

const SCROLLBAR_ROOM = 12;
const TICK_SPACING = 90;
const LEAST_DRAG = 4;

class Charts {
  #box = find('#charts');
  #charts = [];
  #dragStart = null;

  constructor(view, marks, labels) {
    this.view = view;
    this.marks = marks;
    const ruler = find('#ruler').getContext('2d');
    ruler.font = `12px ${theme('sans')}`;
    this.labelWidth = clamp(Math.max(0, ...labels.map((label) => ruler.measureText(label).width)) + 20, 72, 190);

    view.onChange(() => this.draw());
    darkScheme.addEventListener('change', () => this.draw());
    // The heading is as wide as the charts, and drawing them does not resize it.
    new ResizeObserver(() => this.draw()).observe(find('#timeline .heading'));
  }

  // add takes a chart: {canvas, height(), paint(context), describe(time, y)}.
  // describe returns the rows of a tooltip.
  add(chart) {
    this.#charts.push(chart);
    const on = (type, listener) => chart.canvas.addEventListener(type, listener);
    on('pointerdown', (event) => {
      if (event.button !== 0) return;
      this.#dragStart = this.#pointerX(event);
      chart.canvas.setPointerCapture(event.pointerId);
    });
    on('pointermove', (event) => (this.#dragStart === null ? this.#hover(chart, event) : this.#drag(event)));
    on('pointerup', (event) => this.#drop(event));
    on('pointercancel', () => this.#rest());
    on('pointerleave', () => this.#rest());
    on('dblclick', () => this.view.reset());
  }

  x(time) {
    return this.left + ((time - this.view.from) / this.view.width) * (this.right - this.left);
  }

  time(x) {
    return this.view.from + (x - this.left) * this.timePerPixel;
  }

  get timePerPixel() {
    return this.view.width / (this.right - this.left);
  }

  // extent gives the left edge and the width of an interval, cut to the axis and never too thin to see.
  extent(from, to, least) {
    const left = clamp(this.x(from), this.left, this.right - least);
    return [left, Math.max(Math.min(this.x(to), this.right) - left, least)];
  }

  ticks() {
    const step = roundStep(this.timePerPixel * TICK_SPACING);
    const ticks = [];
    for (let i = Math.ceil(this.view.from / step); i * step <= this.view.to; i++) {
      ticks.push({ x: Math.round(this.x(i * step)), label: formatTime(i * step, step) });
    }
    return ticks;
  }

  draw() {
    this.left = Math.round(Math.min(this.labelWidth, this.#box.clientWidth / 4));
    this.right = Math.max(this.#box.clientWidth - SCROLLBAR_ROOM, this.left + 1);
    for (const chart of this.#charts) this.redraw(chart);
  }

  redraw(chart) {
    const { canvas } = chart;
    const height = chart.height();
    canvas.width = Math.round(this.right * devicePixelRatio);
    canvas.height = Math.round(height * devicePixelRatio);
    canvas.style.width = `${this.right}px`;
    canvas.style.height = `${height}px`;
    const context = canvas.getContext('2d');
    context.scale(devicePixelRatio, devicePixelRatio);
    context.textBaseline = 'middle';
    chart.paint(context);
  }

  paintGrid(context, top, bottom) {
    context.fillStyle = theme('line');
    for (const { x } of this.ticks()) context.fillRect(x, top, 1, bottom - top);
  }

  visibleMarks() {
    return this.marks.filter((mark) => this.view.overlaps(mark.at, mark.at));
  }

  paintMark(context, mark, top, bottom) {
    const x = Math.min(Math.round(this.x(mark.at)), this.right - 1);
    context.fillStyle = theme(mark.bad ? 'fail' : 'muted');
    if (mark.bad) context.fillRect(x - 1, top, 2, bottom - top);
    else for (let y = top; y < bottom; y += 7) context.fillRect(x, y, 1, 4);
  }

  paintMarks(context, top, bottom) {
    for (const mark of this.visibleMarks()) this.paintMark(context, mark, top, bottom);
  }

  // paintTimes labels the ticks.
  paintTimes(context, y) {
    for (const { x, label } of this.ticks()) {
      const align = x > this.right - 30 ? 'right' : 'center';
      paintText(context, label, x, y, { colour: 'muted', align });
    }
  }

  #pointerX(event) {
    return clamp(event.clientX - this.#box.getBoundingClientRect().left, this.left, this.right);
  }

  #hover(chart, event) {
    const x = this.#pointerX(event);
    find('#cursor').hidden = x === this.left;
    find('#cursor').style.left = `${x}px`;
    showTooltip(chart.describe(this.time(x), event.offsetY), event);
  }

  #dragged(event) {
    return [this.#dragStart, this.#pointerX(event)].sort((a, b) => a - b);
  }

  #drag(event) {
    const [left, right] = this.#dragged(event);
    const selection = find('#selection');
    selection.hidden = false;
    selection.style.left = `${left}px`;
    selection.style.width = `${right - left}px`;
    find('#cursor').hidden = true;
    showTooltip([[formatInterval(this.time(left), this.time(right))]], event);
  }

  #drop(event) {
    if (this.#dragStart === null) return;
    const [left, right] = this.#dragged(event);
    this.#rest();
    if (right - left >= LEAST_DRAG) this.view.show(this.time(left), this.time(right));
  }

  #rest() {
    this.#dragStart = null;
    find('#selection').hidden = find('#cursor').hidden = true;
    showTooltip([]);
  }
}

const setFont = (context, size, weight = 400) => (context.font = `${weight} ${size}px ${theme('sans')}`);

// paintText draws as much of text as fits in room, or nothing if that is too little to read.
function paintText(context, text, x, y, { colour = 'text', align = 'left', size = 11, weight, room = Infinity }) {
  setFont(context, size, weight);
  let shown = text;
  let length = text.length;
  for (let width; (width = context.measureText(shown).width) > room; ) {
    length = Math.floor((length * room) / width) - 1;
    if (length < 3) return;
    shown = `${text.slice(0, length)}…`;
  }
  context.fillStyle = theme(colour);
  context.textAlign = align;
  context.fillText(shown, x, y);
}

function paintBox(context, colour, x, y, width, height) {
  context.fillStyle = theme(colour);
  if (width < 6 || height < 6) {
    context.fillRect(x, y, width, height);
    return;
  }
  context.beginPath();
  context.roundRect(x, y, width, height, 2.5);
  context.fill();
}
