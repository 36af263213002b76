// The plots of throughput and latency, at the resolution that suits the zoom.

const PLOT_TOP = 8;
const PLOT_BOTTOM = 104;
const LEAST_INTERVAL_WIDTH = 4;

function addPlots(charts, resolutions) {
  const describe = (time) => {
    const interval = intervalsInSight(charts, resolutions).findLast((i) => i.from <= time);
    return interval ? [...describeInterval(interval), ...describeMarks(charts, time)] : [];
  };
  const add = (selector, height, paintSeries) =>
    charts.add({
      canvas: find(selector),
      height: () => height,
      paint(context) {
        charts.paintGrid(context, PLOT_TOP, PLOT_BOTTOM);
        paintSeries(context, charts, intervalsInSight(charts, resolutions));
        charts.paintMarks(context, PLOT_TOP, PLOT_BOTTOM);
      },
      describe,
    });
  add('#throughput', PLOT_BOTTOM + 8, paintThroughput);
  add('#latency', PLOT_BOTTOM + 24, paintLatency);
}

function intervalsInSight(charts, resolutions) {
  const { view } = charts;
  const r = resolutions.find(({ width }) => width >= LEAST_INTERVAL_WIDTH * charts.timePerPixel) ?? resolutions.at(-1);
  const intervals = [];
  for (let i = Math.floor(view.from / r.width); i < r.ok.length && i * r.width < view.to; i++) {
    const from = i * r.width;
    // A last interval that is cut short counts as whole, or one operation in a sliver would be a spike.
    const rate = (count) => (count * SECOND) / r.width;
    intervals.push({ from, to: Math.min(from + r.width, view.length), rate, ok: r.ok[i], failed: r.failed[i], median: r.median[i], p99: r.p99[i] });
  }
  return intervals;
}

function describeInterval({ from, to, rate, ok, failed, median, p99 }) {
  const counted = (colour, count, what) => [key(colour, `${formatCount(count)} ${what}`), hint(`${threeFigures(rate(count))} a second`)];
  const rows = [[element('b', '', formatInterval(from, to))], counted('ok', ok, 'acknowledged'), counted('failed', failed, 'failed')];
  if (ok > 0) rows.push([key('median', `median ${formatDuration(median)}`)], [key('p99', `99th percentile ${formatDuration(p99)}`)]);
  return rows;
}

function paintLevel(context, charts, y, label) {
  context.fillStyle = theme('line');
  context.fillRect(charts.left, Math.round(y), charts.right - charts.left, 1);
  paintText(context, label, charts.left - 8, y + 1, { colour: 'muted', align: 'right' });
}

function paintThroughput(context, charts, intervals) {
  const peak = Math.max(...intervals.map((i) => i.rate(i.ok + i.failed))) || 1;
  const step = roundStep(peak / 4);
  const steps = Math.ceil(peak / step);
  const heightOf = (rate) => (rate / (steps * step)) * (PLOT_BOTTOM - PLOT_TOP);
  for (let i = 0; i <= steps; i++) paintLevel(context, charts, PLOT_BOTTOM - heightOf(i * step), threeFigures(i * step));

  for (const { from, to, rate, ok, failed } of intervals) {
    const [x, width] = charts.extent(from, to, 1);
    const left = Math.round(x);
    let y = PLOT_BOTTOM;
    for (const [count, colour, alpha] of [[ok, 'ok', 0.7], [failed, 'failed', 1]]) {
      // Even one failure among thousands must show.
      const height = count === 0 ? 0 : Math.max(heightOf(rate(count)), 1.5);
      context.fillStyle = theme(colour);
      context.globalAlpha = alpha;
      context.fillRect(left, (y -= height), Math.round(x + width) - left, height);
    }
  }
}

function paintLatency(context, charts, intervals) {
  charts.paintTimes(context, PLOT_BOTTOM + 14);
  // An operation can take no virtual time at all. It is drawn on the floor.
  const powers = intervals.flatMap((i) => [i.median, i.p99]).filter((d) => d > 0).map(Math.log10);
  const low = powers.length > 0 ? Math.floor(Math.min(...powers)) : 6;
  const high = Math.max(Math.ceil(Math.max(...powers)), low + 1);
  const yOf = (power) => PLOT_BOTTOM - ((Math.max(power, low) - low) / (high - low)) * (PLOT_BOTTOM - PLOT_TOP);
  for (let power = low; power <= high; power += Math.ceil((high - low) / 5)) {
    paintLevel(context, charts, yOf(power), formatDuration(10 ** power));
  }

  context.lineJoin = 'round';
  for (const [series, lineWidth] of [['p99', 1], ['median', 1.75]]) {
    context.beginPath();
    intervals.forEach((interval, i) => {
      if (interval.ok === 0) return;
      // The line breaks where nothing was acknowledged.
      const [x, width] = charts.extent(interval.from, interval.to, 1);
      const y = yOf(Math.log10(interval[series]));
      if (!intervals[i - 1]?.ok) context.moveTo(x, y);
      context.lineTo(x + width / 2, y);
      if (!intervals[i + 1]?.ok) context.lineTo(x + width, y);
    });
    context.strokeStyle = theme(series);
    context.lineWidth = lineWidth;
    context.stroke();
  }
}
