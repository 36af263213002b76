// Runs in porcupine's frame, to make its drawing and fit that to the frame.
(function draw() {
  // Porcupine sizes each operation by measuring its text. A frame that has a process
  // of its own, as a sandboxed one usually does, starts with no layout to measure in.
  if (innerWidth === 0 || document.querySelector('#jump-link').getBBox().width === 0) {
    setTimeout(draw, 20);
    return;
  }
  render(data);

  // Show where the longest linearization is stuck. scrollIntoView would scroll the report too.
  const stuck = document.querySelector('g:not(.hidden) > .linearization-invalid.linearization-point');
  const x = stuck?.getBoundingClientRect().left;
  if (x > innerWidth - 100) scrollBy(x - innerWidth * 0.6, 0);

  // Porcupine puts its tooltip under the pointer, where the frame may cut it off.
  const tooltip = document.querySelector('.tooltip');
  for (const type of ['mousemove', 'click']) {
    addEventListener(type, () => {
      const excess = tooltip.getBoundingClientRect().bottom + 4 - document.documentElement.clientHeight;
      if (excess > 0) tooltip.style.top = `${Math.max(tooltip.offsetTop - excess, scrollY)}px`;
    });
  }

  const size = (side) => Number(document.querySelector('#canvas svg').getAttribute(side));
  parent.postMessage({ width: size('width'), height: size('height') }, '*');
})();
