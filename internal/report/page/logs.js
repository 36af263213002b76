// The logs: filters, and a list that has elements only for the lines in sight.

const LINE_HEIGHT = 20;
const LINES_IN_SIGHT = 22;
const SPARE_LINES = 10;
const LINE_CHARACTERS = 400;

function levelName(level) {
  if (level < 0) return 'DEBUG';
  if (level < 4) return 'INFO';
  return level < 8 ? 'WARN' : 'ERROR';
}

class LogList {
  #list = find('#log-list');
  #matches = []; // the lines that pass the filters
  #pattern = null;
  #chosen = -1;

  constructor(view, logs, violation) {
    this.view = view;
    this.logs = logs;
    let time = 0;
    this.times = Float64Array.from(logs.gap, (gap) => (time += gap));

    const byName = new Intl.Collator('en', { numeric: true }).compare;
    for (const [i, name] of [...logs.nodes.entries()].sort((a, b) => byName(a[1], b[1]))) {
      find('#log-node').append(new Option(name || '(no node)', i));
    }
    const longestName = logs.nodes.reduce((most, name) => Math.max(most, name.length), 1);
    this.#list.style.setProperty('--node-width', `${Math.min(longestName, 24) + 0.1}ch`);
    this.#list.style.setProperty('--time-width', `${formatTime(time, 1e3).length + 0.1}ch`);

    for (const name of ['search', 'node', 'level', 'zoomed']) {
      find(`#log-${name}`).addEventListener('input', () => this.#filter());
    }
    view.onChange(() => find('#log-zoomed').checked && this.#filter());
    this.#list.addEventListener('scroll', () => this.#render());
    find('#log-violation').hidden = !violation;
    find('#log-violation').addEventListener('click', () => this.#goTo(violation.at));
    this.#filter();
  }

  #filter() {
    const { logs, times, view } = this;
    const query = find('#log-search').value;
    const pattern = query === '' ? null : new RegExp(query.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&'), 'i');
    const node = find('#log-node').value === '' ? null : Number(find('#log-node').value);
    const level = find('#log-level').value === '' ? -Infinity : Number(find('#log-level').value);
    const zoomed = find('#log-zoomed').checked && view.zoomed;
    const nodeMatches = logs.nodes.map((name) => !pattern || pattern.test(name));

    this.#pattern = pattern;
    this.#matches = [];
    for (let i = 0; i < times.length; i++) {
      if (logs.level[i] < level || (node !== null && logs.node[i] !== node)) continue;
      if (zoomed && !view.overlaps(times[i], times[i])) continue;
      if (nodeMatches[logs.node[i]] || pattern.test(logs.text[i])) this.#matches.push(i);
    }

    const count = this.#matches.length;
    const some = count < times.length ? `${formatCount(count)} of ` : '';
    const range = zoomed ? `, ${formatInterval(view.from, view.to)}` : '';
    find('#log-count').textContent = some + plural(times.length, 'line') + range;
    // The box keeps its height, so that the page does not jump as one types.
    this.#list.firstElementChild.style.height = `${Math.max(count, Math.min(times.length, LINES_IN_SIGHT)) * LINE_HEIGHT}px`;
    // A chosen line stays in sight, so clearing a search shows what surrounds it.
    this.#scrollTo(this.#matches.indexOf(this.#chosen));
  }

  #scrollTo(position) {
    this.#list.scrollTop = Math.max(position - LINES_IN_SIGHT / 2, 0) * LINE_HEIGHT;
    this.#render();
  }

  // #goTo chooses the last line up to time.
  #goTo(time) {
    if (this.#matches.length === 0) return;
    const position = Math.max(this.#matches.findLastIndex((i) => this.times[i] <= time), 0);
    this.#choose(this.#matches[position]);
    this.#scrollTo(position);
  }

  // #choose shows line i in full under the list, or with -1 none.
  #choose(i) {
    this.#chosen = i;
    const full = find('#log-line');
    full.hidden = i < 0;
    if (i < 0) return;
    const { logs } = this;
    full.textContent = `${formatTime(this.times[i], 1)}  ${levelName(logs.level[i])}  ${logs.nodes[logs.node[i]]}\n${logs.text[i]}`;
  }

  #render() {
    const first = Math.max(Math.floor(this.#list.scrollTop / LINE_HEIGHT) - SPARE_LINES, 0);
    const rows = find('#log-rows');
    rows.style.top = `${first * LINE_HEIGHT}px`;
    rows.replaceChildren(...this.#matches.slice(first, first + LINES_IN_SIGHT + 2 * SPARE_LINES).map((i) => this.#row(i)));
  }

  #row(i) {
    const { logs } = this;
    const level = levelName(logs.level[i]);
    const row = element(
      'div',
      `line ${level}${i === this.#chosen ? ' chosen' : ''}`,
      element('span', '', formatTime(this.times[i], 1e3)),
      element('span', '', level),
      element('span', '', ...this.#highlight(logs.nodes[logs.node[i]])),
      element('span', '', ...this.#highlight(logs.text[i])),
    );
    row.addEventListener('click', () => {
      if (!getSelection().isCollapsed) return;
      this.#choose(i === this.#chosen ? -1 : i);
      this.#render();
    });
    return row;
  }

  // #highlight cuts text to one line, in which the first match is marked and in sight.
  #highlight(text) {
    const flat = (s) => s.slice(0, LINE_CHARACTERS).replaceAll('\n', ' ↵ ');
    const match = this.#pattern?.exec(text);
    if (!match) return [flat(text)];
    const before = match.index > 100 ? `…${text.slice(match.index - 60, match.index)}` : text.slice(0, match.index);
    return [flat(before), element('mark', '', match[0]), flat(text.slice(match.index + match[0].length))];
  }
}
