// Runs in porcupine's frame once it has drawn. It scrolls to where the longest
// linearization is stuck, and tells the report how tall the drawing is.
{
  const stuck = document.querySelector('g:not(.hidden) > .linearization-invalid.linearization-point');
  // The frame may have no width yet. And scrollIntoView would scroll the report too.
  const observer = new ResizeObserver(() => {
    if (innerWidth === 0) return;
    observer.disconnect();
    if (stuck) scrollBy(stuck.getBoundingClientRect().left - innerWidth * 0.6, 0);
  });
  observer.observe(document.documentElement);
  parent.postMessage(Number(document.querySelector('#canvas svg').getAttribute('height')), '*');
}
