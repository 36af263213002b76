// The table of the faults in sight.

const FAULT_ROWS = 300;

function showFaults(view, faults) {
  function rowOf(fault) {
    const length = fault.to - fault.from;
    const row = element(
      'tr',
      '',
      element('td', 'number', formatTime(fault.from)),
      element('td', 'number', length > 0 ? formatDuration(length) : '–'),
      element('td', '', key(fault.family, fault.kind)),
      element('td', '', fault.nodes),
      element('td', '', fault.text),
    );
    const zoom = () => {
      const margin = length / 2 || view.length / 100;
      view.show(fault.from - margin, fault.to + margin);
      find('#timeline').scrollIntoView({ block: 'nearest' });
    };
    row.tabIndex = 0;
    row.addEventListener('click', () => getSelection().isCollapsed && zoom());
    row.addEventListener('keydown', (event) => event.key === 'Enter' && zoom());
    return row;
  }

  function update() {
    const inSight = faults.filter((fault) => view.overlaps(fault.from, fault.to));
    find('#faults tbody').replaceChildren(...inSight.slice(0, FAULT_ROWS).map(rowOf));
    const all = plural(faults.length, 'fault');
    find('#fault-count').textContent = [
      view.zoomed ? `${formatCount(inSight.length)} of ${all} in the zoomed range.` : `${all}.`,
      inSight.length > FAULT_ROWS ? `The first ${FAULT_ROWS} are listed; zoom in for the others.` : 'Click one to zoom to it.',
    ].join(' ');
  }
  view.onChange(update);
  update();
}
