// Runs in porcupine's frame once it has drawn, to fit the drawing to a frame.
{
  // Show where the longest linearization is stuck. The frame may have no width
  // yet, and scrollIntoView would scroll the report too.
  const stuck = document.querySelector('g:not(.hidden) > .linearization-invalid.linearization-point');
  const observer = new ResizeObserver(() => {
    if (innerWidth === 0) return;
    observer.disconnect();
    const x = stuck?.getBoundingClientRect().left;
    if (x > innerWidth - 100) scrollBy(x - innerWidth * 0.6, 0);
  });
  observer.observe(document.documentElement);

  // Porcupine puts its tooltip under the pointer, where the frame may cut it off.
  const tooltip = document.querySelector('.tooltip');
  for (const type of ['mousemove', 'click']) {
    addEventListener(type, () => {
      const excess = tooltip.getBoundingClientRect().bottom + 4 - document.documentElement.clientHeight;
      if (excess > 0) tooltip.style.top = `${Math.max(tooltip.offsetTop - excess, scrollY)}px`;
    });
  }

  parent.postMessage(Number(document.querySelector('#canvas svg').getAttribute('height')), '*');
}
