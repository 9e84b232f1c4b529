// Makes elements. Every string goes in as text, never as markup.

/** @typedef {Node | string | null | undefined | false} Child */

/** Controls, and the marks that hide text or turn it round. */
const STEERING = /(?!\t)[\p{Cc}\u061c\u200b\u200e\u200f\u2028-\u202e\u2060-\u206f\ufeff]/gu;
/** Hues that stay clear of red, which is kept for violations. */
const HUES = [250, 70, 165, 310, 205, 115, 280, 345];

/** @param {string} text */
export const visible = (text) =>
  text.replace(STEERING, (mark) => {
    const code = mark.charCodeAt(0);
    return code < 0x80 ? `\\x${code.toString(16).padStart(2, "0")}` : `\\u{${code.toString(16)}}`;
  });

/** @type {(element: Element, ...children: Child[]) => void} */
export function fill(element, ...children) {
  element.replaceChildren(
    ...children.flatMap((it) => (it ? [typeof it === "string" ? visible(it) : it] : [])),
  );
}

/**
 * @param {string} shape a tag and its classes, as `span.address.changed`
 * @param {Child[]} children
 */
export function el(shape, ...children) {
  const [tag, ...classes] = shape.split(".");
  const element = document.createElement(tag);
  element.className = classes.join(" ");
  fill(element, ...children);
  return element;
}

/** @type {(shape: string, press: () => void, ...children: Child[]) => HTMLElement} */
export function button(shape, press, ...children) {
  const element = el(`button.${shape}`, ...children);
  element.addEventListener("click", press);
  return element;
}

/** A class for a shape, if `condition` holds. @type {(condition: unknown, name: string) => string} */
export const when = (condition, name) => (condition ? `.${name}` : "");

/** @type {(element: HTMLElement, title: string) => HTMLElement} */
export const titled = (element, title) => Object.assign(element, { title: visible(title) });

/** Gives an element a guest's colour. @type {(element: HTMLElement, guest: number | null) => HTMLElement} */
export function tinted(element, guest) {
  element.classList.add("tinted");
  element.style.setProperty("--hue", String(HUES[(guest ?? 0) % HUES.length]));
  element.style.setProperty("--chroma", guest === null ? "0" : "1");
  return element;
}

/** @param {string} id */
export const part = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {string} id */
export const field = (id) => /** @type {HTMLInputElement} */ (part(id));

/** Sets the addresses in a sentence as code. @param {string} text */
export const withCode = (text) =>
  text.split(/\b(0x[0-9a-f]+)\b/).map((piece, at) => (at % 2 ? el("code", piece) : piece));

/** Scrolls `box` alone, and only if `child` is out of its sight. @type {(box: HTMLElement, child: Element | null) => void} */
export function reveal(box, child) {
  if (!(child instanceof HTMLElement)) return;
  const top = child.offsetTop - box.scrollTop;
  if (top < 0 || top + child.offsetHeight > box.clientHeight)
    box.scrollTop = child.offsetTop - (box.clientHeight - child.offsetHeight) / 2;
}

/** The mark of a violation's witness. */
export const witnessMark = () => el("span.mark.bad", "✗ witness");
