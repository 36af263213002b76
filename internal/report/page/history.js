// Porcupine's view, in a frame that may run its scripts and do nothing else.

// Porcupine lays out each operation in turn, so a long history waits to be asked for.
const EAGER_OPS = 1500;
const FRAME_MARGIN = 110; // for its legend, its scrollbar and its tooltips

function showHistory({ ops, document: html }) {
  const frame = element('iframe');
  frame.title = 'The history, drawn by porcupine';
  frame.sandbox = 'allow-scripts';
  frame.srcdoc = html;
  addEventListener('message', ({ source, data }) => {
    if (source === frame.contentWindow && Number.isFinite(data?.height)) {
      frame.dataset.drawnWidth = Number(data.width);
      frame.style.height = `${clamp(data.height + FRAME_MARGIN, 240, 720)}px`;
    }
  });

  if (ops <= EAGER_OPS) {
    find('#history').append(frame);
    return;
  }
  const button = element('button', '', `Draw ${plural(ops, 'operation')}`);
  button.addEventListener('click', () => button.replaceWith(frame));
  find('#history').append(button);
}
