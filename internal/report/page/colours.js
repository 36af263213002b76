// The style sheet's colours and fonts, for drawing on canvases.

const FAMILIES = ['process', 'network', 'disk', 'clock', 'other'];
const GROUP_COLOURS = 8;

const groupColour = (group) => `group-${group % GROUP_COLOURS}`;

const darkScheme = matchMedia('(prefers-color-scheme: dark)');
const themeValues = new Map();
darkScheme.addEventListener('change', () => themeValues.clear());

function theme(name) {
  if (!themeValues.has(name)) {
    themeValues.set(name, getComputedStyle(document.documentElement).getPropertyValue(`--${name}`));
  }
  return themeValues.get(name);
}
