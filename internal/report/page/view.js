// The stretch of time in sight, which every part of the page follows.

class View {
  #listeners = [];

  constructor(length) {
    this.length = length;
    this.from = 0;
    this.to = length;
  }

  get width() {
    return this.to - this.from;
  }

  get zoomed() {
    return this.width < this.length;
  }

  overlaps(from, to) {
    return from <= this.to && to >= this.from;
  }

  onChange(listener) {
    this.#listeners.push(listener);
  }

  // show moves the view, keeping it within the run and wide enough to draw.
  show(from, to) {
    const width = Math.round(clamp(to - from, Math.max(1000, this.length / 1e9), this.length));
    this.from = Math.round(clamp((from + to - width) / 2, 0, this.length - width));
    this.to = this.from + width;
    for (const listener of this.#listeners) listener();
  }

  reset() {
    this.show(0, this.length);
  }
}

function enableZoomButtons(view) {
  // Each button moves the two ends by so many widths of the view.
  const moves = { earlier: [-0.5, -0.5], later: [0.5, 0.5], 'zoom-in': [0.25, -0.25], 'zoom-out': [-0.5, 0.5] };
  for (const [id, [from, to]] of Object.entries(moves)) {
    find(`#${id}`).addEventListener('click', () => view.show(view.from + from * view.width, view.to + to * view.width));
  }
  find('#zoom-reset').addEventListener('click', () => view.reset());

  const update = () => {
    const step = view.width / 200;
    find('#range').textContent = `${formatTime(view.from, step)} – ${formatTime(view.to, step)}`;
    find('#earlier').disabled = view.from === 0;
    find('#later').disabled = view.to === view.length;
    find('#zoom-out').disabled = find('#zoom-reset').disabled = !view.zoomed;
  };
  view.onChange(update);
  update();
}
