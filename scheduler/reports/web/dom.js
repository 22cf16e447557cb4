// Building elements. Text only ever goes in as text nodes.

const MARKS = {
  pass: "✓", passed: "✓", fail: "✗", failed: "✗", error: "!", invalid: "!", unreachable: "!",
  blocked: "⊘", unrun: "⊘", interrupted: "⊘", skip: "○", empty: "○", running: "●", waiting: "·", queued: "·",
};

const byId = (id) => document.getElementById(id);
const html = (tag, ...rest) => fill(document.createElement(tag), ...rest);
const svg = (tag, ...rest) => fill(document.createElementNS("http://www.w3.org/2000/svg", tag), ...rest);

function fill(element, attributes = {}, ...children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "onclick") element.addEventListener("click", value);
    else if (name === "style") Object.assign(element.style, value); // the policy bars the attribute
    else if (value != null && value !== false) element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child) element.append(child);
  return element;
}

/** Replace what is in a part of the page. Focus goes back to the element with the same `data-key`. */
function redraw(part, ...children) {
  const key = part.contains(document.activeElement) && document.activeElement.dataset.key;
  const { scrollLeft, scrollTop } = part;
  part.replaceChildren(...children.flat(Infinity).filter(Boolean));
  part.scrollTo(scrollLeft, scrollTop);
  if (key) [...part.querySelectorAll("[data-key]")].find((e) => e.dataset.key === key)?.focus({ preventScroll: true });
}

/** A name, with its invisible characters spelt out. */
const printable = (text) =>
  text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (c) => "\\u" + c.codePointAt(0).toString(16).padStart(4, "0"));

const mark = (status) => html("span", { class: "mark", role: "img", "aria-label": status }, MARKS[status]);
const number = (count) => count.toLocaleString("en");
const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const moment = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "medium" });

function duration(seconds) {
  if (seconds < 0.0095) return `${+(seconds * 1000).toFixed(2)}ms`;
  return seconds < 0.9995 ? `${Math.round(seconds * 1000)}ms` : `${+seconds.toFixed(2)}s`;
}

/** A bar that is divided as a block's tests are. */
function meter(block) {
  const shares = Object.entries(block.counts).concat([["waiting", block.waiting]]);
  return html("div", { class: "meter" }, shares.map(([status, count]) =>
    count > 0 && html("span", { class: status, style: { flexGrow: count } })));
}
