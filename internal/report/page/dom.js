// Making elements. Strings become text nodes: nothing here parses HTML.

const find = (selector) => document.querySelector(selector);

function element(tag, className, ...children) {
  const e = document.createElement(tag);
  if (className) e.className = className;
  e.append(...children);
  return e;
}

const hint = (text) => element('span', 'hint', text);

// key is a label after a swatch of one of the style sheet's colours.
function key(colourName, label) {
  const e = element('span', 'key', label);
  e.style.setProperty('--key', `var(--${colourName})`);
  return e;
}

// showTooltip puts rows, each a list of children, beside the pointer. With no rows it hides.
function showTooltip(rows, pointer) {
  const tip = find('#tooltip');
  tip.hidden = rows.length === 0;
  if (tip.hidden) return;
  tip.replaceChildren(...rows.map((row) => element('div', '', ...row)));
  const place = (at, size, room) => Math.max(4, at + 16 + size < room ? at + 16 : at - 12 - size);
  tip.style.left = `${place(pointer.clientX, tip.offsetWidth, document.documentElement.clientWidth)}px`;
  tip.style.top = `${place(pointer.clientY, tip.offsetHeight, innerHeight)}px`;
}

function enableCopying() {
  for (const button of document.querySelectorAll('#commands button')) {
    button.addEventListener('click', async () => {
      const code = button.previousElementSibling;
      try {
        await navigator.clipboard.writeText(code.textContent);
        button.textContent = 'Copied';
      } catch {
        // A page served over plain HTTP has no clipboard.
        getSelection().selectAllChildren(code);
        button.textContent = 'Selected';
      }
      setTimeout(() => (button.textContent = 'Copy'), 1500);
    });
  }
}
