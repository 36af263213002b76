// The lanes. Each has its faults on top, and under them its holdings and its
// operations. One canvas, as tall as the box that scrolls, shows those in sight.

const LANES_HEIGHT = 720;
const LANE_PADDING = 3;
const BAR_HEIGHT = 14;
const HOLDINGS_HEIGHTS = [168, 112, 84, 56];
const ACTIVITY_HEIGHT = 12;
const LEGEND_GROUPS = 12;
const TOOLTIP_BARS = 8;

function addTimeline(charts, timeline) {
  showLegend(timeline);
  const { lanes } = timeline;
  const box = find('#lanes');
  // Holdings get the most room with which the lanes need no scrolling.
  let total;
  for (const room of HOLDINGS_HEIGHTS) {
    total = layOut(lanes, room);
    if (total <= LANES_HEIGHT) break;
  }
  const height = Math.min(total, LANES_HEIGHT);
  if (total > height) find('#legend').append(hint(`Scroll for all ${plural(lanes.length, 'lane')}.`));
  box.hidden = lanes.length === 0;
  box.style.height = `${height}px`;
  box.firstElementChild.style.height = `${total}px`;

  const chart = {
    canvas: find('#lanes canvas'),
    height: () => height,
    paint(context) {
      const top = box.scrollTop;
      charts.paintGrid(context, 0, height);
      context.save();
      context.translate(0, -top);
      for (const lane of lanes) {
        if (lane.bottom > top && lane.top < top + height) paintLane(context, charts, timeline, lane);
      }
      context.restore();
      context.fillStyle = theme('line');
      context.fillRect(0, height - 1, charts.right, 1);
      charts.paintMarks(context, 0, height);
    },
    describe(time, offset) {
      const y = offset + box.scrollTop;
      const lane = lanes.find((l) => y < l.bottom);
      return lane ? describeLane(charts, timeline, lane, time, y) : [];
    },
  };
  charts.add(chart);
  box.addEventListener('scroll', () => charts.redraw(chart));
}

// layOut gives each lane and its parts a place, and returns the height of them all.
function layOut(lanes, holdingsRoom) {
  let y = 0;
  const place = (stack, room) => {
    stack.bars ??= [];
    stack.top = y;
    stack.pitch = Math.min(BAR_HEIGHT, room / stack.rows);
    y += Math.ceil(stack.rows * stack.pitch);
  };
  for (const lane of lanes) {
    lane.top = y;
    y += LANE_PADDING + 1;
    place(lane.faults, 3 * BAR_HEIGHT);
    place(lane.holdings, holdingsRoom);
    if (lane.ok) y += ACTIVITY_HEIGHT + 1;
    lane.bottom = y = Math.max(y, lane.top + LANE_PADDING + 1 + BAR_HEIGHT) + LANE_PADDING - 1;
  }
  return y;
}

function paintLane(context, charts, timeline, lane) {
  context.fillStyle = theme('line');
  context.fillRect(0, lane.top, charts.right, 1);
  paintText(context, lane.name, 0, (lane.top + lane.bottom) / 2 + 1, { size: 12, room: charts.left - 10 });

  paintStack(context, charts, lane.holdings, 1, (bar) => ({
    colour: groupColour(bar.group),
    label: `${timeline.groups[bar.group]} ${timeline.texts[bar.item]}`.trim(),
  }));
  if (lane.ok) paintActivity(context, charts, lane);

  // A fault tints its whole lane, to show what it fell upon.
  context.globalAlpha = 0.13;
  for (const bar of lane.faults.bars) {
    if (!charts.view.overlaps(bar.from, bar.to)) continue;
    const [x, width] = charts.extent(bar.from, bar.to, 3);
    context.fillStyle = theme(timeline.faults[bar.item].family);
    context.fillRect(x, lane.top + 1, width, lane.bottom - lane.top - 1);
  }
  context.globalAlpha = 1;
  paintStack(context, charts, lane.faults, 3, (bar) => {
    const { family, kind } = timeline.faults[bar.item];
    return { colour: family, label: kind, ink: 'card', weight: 600 };
  });
}

function paintStack(context, charts, stack, leastWidth, styleOf) {
  const height = stack.pitch - (stack.pitch >= 3 ? 1 : 0);
  for (const bar of stack.bars) {
    if (!charts.view.overlaps(bar.from, bar.to)) continue;
    const { colour, label, ink, weight } = styleOf(bar);
    const [x, width] = charts.extent(bar.from, bar.to, leastWidth);
    const y = stack.top + bar.row * stack.pitch;
    paintBox(context, colour, x, y, width > 4 ? width - 1 : width, height);
    if (height >= 10 && width > 24) {
      paintText(context, label, x + 4, y + height / 2 + 0.5, { colour: ink, size: 10, weight, room: width - 7 });
    }
  }
}

function paintActivity(context, charts, lane) {
  const cell = charts.view.length / lane.ok.length;
  const bottom = lane.bottom - LANE_PADDING;
  for (const [counts, colour, height] of [[lane.ok, 'activity', ACTIVITY_HEIGHT / 2], [lane.failed, 'failed', ACTIVITY_HEIGHT]]) {
    context.fillStyle = theme(colour);
    counts.forEach((count, i) => {
      if (count === 0 || !charts.view.overlaps(i * cell, (i + 1) * cell)) return;
      const [x, width] = charts.extent(i * cell, (i + 1) * cell, 2);
      context.fillRect(Math.floor(x), bottom - (ACTIVITY_HEIGHT + height) / 2, Math.ceil(width), height);
    });
  }
}

function describeLane(charts, timeline, lane, time, y) {
  const slack = 3 * charts.timePerPixel;
  // The bars at this time, those in the row under the pointer first.
  const barsOf = (stack) => {
    const distance = (bar) => Math.abs(stack.top + (bar.row + 0.5) * stack.pitch - y);
    const bars = stack.bars.filter((bar) => bar.from - slack <= time && time <= bar.to + slack);
    return bars.sort((a, b) => distance(a) - distance(b));
  };
  const rows = [[element('b', '', lane.name), hint(formatTime(time, charts.timePerPixel))], ...describeMarks(charts, time)];
  const list = (stack, describe) => {
    const bars = barsOf(stack);
    rows.push(...bars.slice(0, TOOLTIP_BARS).map(describe));
    if (bars.length > TOOLTIP_BARS) rows.push([`and ${formatCount(bars.length - TOOLTIP_BARS)} more`]);
  };
  list(lane.faults, (bar) => {
    const { family, kind, text } = timeline.faults[bar.item];
    return [key(family, kind), hint(formatInterval(bar.from, bar.to)), element('div', '', text)];
  });
  list(lane.holdings, (bar) => [
    key(groupColour(bar.group), `${timeline.groups[bar.group]} ${timeline.texts[bar.item]}`),
    hint(formatInterval(bar.from, bar.to)),
  ]);
  if (lane.ok) {
    const cell = charts.view.length / lane.ok.length;
    const [first, last] = [time - slack, time + slack].map((t) => clamp(Math.floor(t / cell), 0, lane.ok.length - 1));
    const sum = (counts) => formatCount(counts.slice(first, last + 1).reduce((a, b) => a + b));
    const counts = `${sum(lane.ok)} acknowledged, ${sum(lane.failed)} failed`;
    rows.push([key('activity', counts), hint(formatInterval(first * cell, (last + 1) * cell))]);
  }
  return rows;
}

function showLegend({ faults, groups, lanes }) {
  const legend = find('#legend');
  const section = (title, keys) => keys.length > 0 && legend.append(hint(title), ...keys);
  section('Faults', FAMILIES.filter((family) => faults.some((f) => f.family === family)).map((family) => key(family, family)));
  section('Held', groups.slice(0, LEGEND_GROUPS).map((group, i) => key(groupColour(i), group)));
  if (groups.length > LEGEND_GROUPS) legend.append(`and ${formatCount(groups.length - LEGEND_GROUPS)} more`);
  if (lanes.some((lane) => lane.ok)) section('Operations', [key('activity', 'acknowledged'), key('failed', 'failed')]);
}
