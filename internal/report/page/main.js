// Unpacks the run and starts each part that the page has a section for.

async function unpack(base64) {
  const binary = atob(base64);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream('gzip'))).json();
}

function show({ length, timeline, plots, logs, history }) {
  const view = new View(length);
  if (find('#faults')) showFaults(view, timeline.faults);
  if (find('#logs')) new LogList(view, logs, timeline.marks.find((mark) => mark.bad));
  if (history?.document) showHistory(history);
  if (find('#timeline')) {
    const charts = new Charts(view, timeline.marks, timeline.lanes.map((lane) => lane.name));
    enableZoomButtons(view);
    addRuler(charts);
    addTimeline(charts, timeline);
    if (plots.length > 0) addPlots(charts, plots);
    charts.draw();
  }
}

enableCopying();
try {
  show(await unpack(find('#data').textContent));
} catch (error) {
  find('#broken').hidden = false;
  find('#broken').textContent = `The rest of this report could not be shown: ${error}`;
  throw error;
} finally {
  // Whatever drives a browser waits for this.
  document.documentElement.dataset.ready = '';
}
