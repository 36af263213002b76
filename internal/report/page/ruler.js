// The top of the timeline: the labels of the marks, and the times.

const FLAG_HEIGHT = 20;
const TIMES_HEIGHT = 20;
const FLAG_ROOM = 220;
const FLAG_ROWS = 3;

function addRuler(charts) {
  const canvas = find('#ruler');
  const heightOf = (flags) => TIMES_HEIGHT + FLAG_HEIGHT * Math.max(Math.min(charts.marks.length, 1), ...flags.map((f) => f.row + 1));
  charts.add({
    canvas,
    height: () => heightOf(placeFlags(canvas.getContext('2d'), charts)),
    paint(context) {
      const flags = placeFlags(context, charts);
      const height = heightOf(flags);
      const topOf = (row) => height - (row + 1) * FLAG_HEIGHT;
      charts.paintTimes(context, TIMES_HEIGHT / 2 - 1);
      charts.paintGrid(context, TIMES_HEIGHT - 3, height);
      for (const { mark, row } of flags) charts.paintMark(context, mark, topOf(row), height);
      for (const { mark, row, left, width } of flags) {
        paintBox(context, mark.bad ? 'fail' : 'line', left, topOf(row), width, FLAG_HEIGHT - 3);
        paintText(context, mark.text, left + 6, topOf(row) + 9, { colour: mark.bad ? 'card' : 'text', weight: 600, room: FLAG_ROOM });
      }
    },
    describe: (time) => [[element('b', '', formatTime(time, charts.timePerPixel))], ...describeMarks(charts, time)],
  });
}

// placeFlags puts each mark's label in the lowest row with room for it, if any. Violations choose first.
function placeFlags(context, charts) {
  const flags = [];
  setFont(context, 11, 600);
  for (const mark of charts.visibleMarks().sort((a, b) => b.bad - a.bad)) {
    const width = Math.min(context.measureText(mark.text).width, FLAG_ROOM) + 12;
    const left = clamp(charts.x(mark.at) - width / 2, 0, charts.right - width);
    const inTheWay = flags.filter((f) => left < f.left + f.width + 2 && f.left < left + width + 2);
    let row = 0;
    while (inTheWay.some((f) => f.row === row)) row++;
    if (row < FLAG_ROWS) flags.push({ mark, row, left, width });
  }
  return flags;
}

function describeMarks(charts, time) {
  const near = charts.marks.filter((mark) => Math.abs(mark.at - time) <= 5 * charts.timePerPixel);
  return near.slice(0, 5).map((mark) => [key(mark.bad ? 'fail' : 'muted', mark.text), hint(formatTime(mark.at))]);
}
