// The top of the timeline: the labels of the marks, and the times.

const FLAG_HEIGHT = 20;
const TIMES_HEIGHT = 20;
const FLAG_ROOM = 220;

function addRuler(charts) {
  const flagRows = Math.min(charts.marks.length, 2);
  const height = flagRows * FLAG_HEIGHT + TIMES_HEIGHT;

  // A label goes in the lowest row with room for it. Violations choose first.
  function paintFlags(context) {
    const taken = Array.from({ length: flagRows }, () => []);
    for (const mark of charts.visibleMarks().sort((a, b) => b.bad - a.bad)) {
      setFont(context, 11, 600);
      const width = Math.min(context.measureText(mark.text).width, FLAG_ROOM) + 12;
      const left = clamp(charts.x(mark.at) - width / 2, 0, charts.right - width);
      const row = taken.findLastIndex((flags) => flags.every(([l, r]) => left > r + 2 || left + width < l - 2));
      if (row < 0) continue;
      taken[row].push([left, left + width]);
      const top = TIMES_HEIGHT + row * FLAG_HEIGHT;
      context.globalCompositeOperation = 'destination-over';
      charts.paintMark(context, mark, top + 17, height);
      context.globalCompositeOperation = 'source-over';
      paintBox(context, mark.bad ? 'fail' : 'line', left, top, width, 17);
      paintText(context, mark.text, left + 6, top + 9, { colour: mark.bad ? 'card' : 'text', weight: 600, room: FLAG_ROOM });
    }
  }

  charts.add({
    canvas: find('#ruler'),
    height: () => height,
    paint(context) {
      charts.paintTimes(context, TIMES_HEIGHT / 2 - 1);
      paintFlags(context);
      context.globalCompositeOperation = 'destination-over';
      charts.paintGrid(context, TIMES_HEIGHT - 3, height);
    },
    describe: (time) => [[element('b', '', formatTime(time, charts.timePerPixel))], ...describeMarks(charts, time)],
  });
}

function describeMarks(charts, time) {
  const near = charts.marks.filter((mark) => Math.abs(mark.at - time) <= 5 * charts.timePerPixel);
  return near.slice(0, 5).map((mark) => [key(mark.bad ? 'fail' : 'muted', mark.text), hint(formatTime(mark.at))]);
}
