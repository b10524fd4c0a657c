// Building elements. Strings become text nodes, so a name can never be read as markup.

// The content security policy lets only this policy turn a string into markup. The graph library
// empties its container that way, so the empty string is allowed, and nothing else.
globalThis.trustedTypes?.createPolicy("default", { createHTML: (text) => (text === "" ? "" : null) });

export const byId = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("--")) element.style.setProperty(name, value);
    else element.setAttribute(name, value);
  }
  element.append(...children.flat(2).filter(Boolean));
  return element;
}

/** An HTML element. Attributes that start with `--` are CSS variables; empty children are left out. */
export const el = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** `text` with the places marked at which a line may best break: Power·Loss, link_·down. */
export const breakable = (text) =>
  text.split(/(?<=\p{Ll})(?=\p{Lu})|(?<=[_/])/u).flatMap((part, at) => (at ? [el("wbr"), part] : [part]));

/** Give `parent` these children, keeping the elements that it has where it can: focus and clicks survive. */
export function patch(parent, children) {
  children.forEach((wanted, at) => {
    const held = parent.childNodes[at];
    if (!held) parent.append(wanted);
    else if (held.isEqualNode(wanted)) return;
    else if (held.nodeName !== wanted.nodeName || !(held instanceof Element)) held.replaceWith(wanted);
    else {
      for (const name of held.getAttributeNames()) if (!wanted.hasAttribute(name)) held.removeAttribute(name);
      for (const { name, value } of wanted.attributes) {
        if (name === "style") held.style.cssText = value;
        else held.setAttribute(name, value);
      }
      patch(held, [...wanted.childNodes]);
    }
  });
  while (parent.childNodes.length > children.length) parent.lastChild.remove();
}

/** Set an element's text, and hide it while there is none. */
export function say(element, text) {
  element.hidden = !text;
  if (element.textContent !== text) element.textContent = text;
}
