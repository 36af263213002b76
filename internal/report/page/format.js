// Numbers and times as text. Times are in nanoseconds throughout.

const SECOND = 1e9;

const clamp = (x, low, high) => Math.min(Math.max(x, low), high);

const formatCount = (n) => n.toLocaleString('en-US');

const plural = (n, noun) => `${formatCount(n)} ${noun}${n === 1 ? '' : 's'}`;

const threeFigures = (x) => formatCount(x >= 1000 ? Math.round(x) : Number(x.toPrecision(3)));

// formatTime writes a moment, with the digits to tell it from one a step away.
function formatTime(t, step = 1e6) {
  const digits = clamp(Math.ceil(9 - Math.log10(step) - 1e-9), 0, 9);
  return `${(t / SECOND).toFixed(digits)} s`;
}

function formatDuration(d) {
  for (const [unit, size] of [['s', SECOND], ['ms', 1e6], ['µs', 1e3]]) {
    if (d >= size) return `${threeFigures(d / size)} ${unit}`;
  }
  return `${Math.round(d)} ns`;
}

function formatInterval(from, to) {
  if (to <= from) return `at ${formatTime(from)}`;
  return `${formatTime(from)} – ${formatTime(to)} (${formatDuration(to - from)})`;
}

// roundStep returns the least of 1, 2, 5, 10, 20... times a power of ten that is at least x.
function roundStep(x) {
  const decade = 10 ** Math.floor(Math.log10(x));
  return decade * ([1, 2, 5].find((m) => decade * m >= x) ?? 10);
}
