export const byId = (id: string): HTMLElement => document.getElementById(id) as HTMLElement;

export const clockTime = (time: number): string => new Date(time).toTimeString().slice(0, 8);

/** The only way that anything gets onto the page. A string becomes text, and never markup. */
export function element(tag: string, className: string, ...children: (Node | string)[]): HTMLElement {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

/** Leaves it alone when nothing has changed, so that a selection lasts and a screen reader does not repeat it. */
export function setText(target: Element, text: string, className = target.className): void {
  if (target.textContent !== text) target.textContent = text;
  target.className = className;
}

export function copyable(command: string): HTMLElement {
  const [code, button] = [element('code', '', command), element('button', '', 'Copy')];
  button.addEventListener('click', () => {
    getSelection()?.selectAllChildren(code);
    // Beyond loopback there is no clipboard, and the selection has to do.
    if (isSecureContext) {
      void navigator.clipboard.writeText(command).then(() => (button.textContent = 'Copied'));
    }
  });
  return element('span', '', code, button);
}

/** A row that opens, by mouse or keyboard, to those of these facts that have a value. */
export function row(cells: HTMLElement[], facts: Record<string, Node | string | undefined>): HTMLElement {
  const list = Object.entries(facts).flatMap(([name, value]) =>
    value === undefined ? [] : [element('dt', '', name), element('dd', '', value)],
  );
  return element('details', '', element('summary', '', ...cells), element('dl', '', ...list));
}
