// What every view shares. All text enters the page through `element`, as text, and never as markup.

export const $ = (selector) => document.querySelector(selector);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export async function call(path, body) {
  const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`api/${path}`, body && post).catch(() => {
    throw new Error("The console does not answer. What is shown may be out of date.");
  });
  const text = await response.text();
  if (response.ok) return JSON.parse(text);
  throw new Error(text.startsWith("{") ? JSON.parse(text).error : text);
}

// Control characters and those that reorder text are spelt out, so that a stranger's note hides nothing.
export const visible = (text) =>
  text.replace(/[\p{Cc}\p{Cf}]/gu, (character) => `\\u{${character.codePointAt(0).toString(16)}}`);

export const number = (value) => value.toLocaleString("en");
export const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const utc = (time) => `${new Date(time * 1000).toISOString().slice(0, 19).replace("T", " ")} UTC`;
export const code = (text) => element("code", {}, text);
export const badge = (text, tone) => element("span", { className: `badge ${tone}` }, text);

// Its clock, since the browser's may be wrong, and the names that the operator gave it.
export const server = { now: 0, names: undefined };

export function relative(time) {
  if (time === null) return "never";
  const seconds = Math.abs(server.now - time);
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [60, "min"];
  const span = `${Math.floor(seconds / size) || "< 1"} ${unit}`;
  return element("time", { title: utc(time) }, time > server.now ? `in ${span}` : `${span} ago`);
}

export const rsuName = (number) => visible(server.names[number] ?? String(number));
export const rsuLink = (numbers, text = rsuName(numbers)) =>
  element("a", { href: `#rsus/${numbers}`, className: "rsu" }, text);

// Replaces only the children that have changed, so that selected text and the focus outlast a refresh.
export function fill(parent, ...children) {
  const controls = () => [...parent.querySelectorAll("a, button, input")];
  const focused = controls().indexOf(document.activeElement), old = [...parent.childNodes];
  if (children.length !== old.length) return parent.replaceChildren(...children);
  children.forEach((child, at) => child.isEqualNode(old[at]) || old[at].replaceWith(child));
  controls()[focused]?.focus({ preventScroll: true });
}

// A table with its pager. Each column is [heading, a function from a row to its cell].
export class Table {
  page = 0;
  rows = [];

  constructor(section, columns, empty, reload, decorate = () => {}) {
    Object.assign(this, { section, columns, empty, reload, decorate });
    const headings = columns.map(([heading]) => element("th", { scope: "col" }, heading));
    this.body = element("tbody");
    $(`${section} table`).append(element("thead", {}, element("tr", {}, ...headings)), this.body);
  }

  async load(path, query = {}) {
    const asked = (this.asked = Symbol());
    const { rows, more } = await call(`${path}?${new URLSearchParams({ ...query, page: this.page })}`);
    if (asked === this.asked) this.show(rows, more);
  }

  show(rows, more, total = "") {
    if (!rows.length && this.page) return this.turn(-1);
    Object.assign(this, { rows, more });
    const lines = rows.map((row) => {
      const line = element("tr", {}, ...this.columns.map(([, cell]) => element("td", {}, cell(row))));
      this.decorate(line, row);
      return line;
    });
    const nothing = element("td", { colSpan: this.columns.length, className: "empty" }, this.empty);
    fill(this.body, ...(lines.length ? lines : [element("tr", {}, nothing)]));
    const button = (text, step, disabled) => element("button", { disabled, onclick: () => this.turn(step) }, text);
    const pages = more || this.page ? [button("Previous", -1, !this.page), button("Next", 1, !more)] : [];
    const place = [total, pages.length ? `page ${this.page + 1}` : ""].filter(Boolean).join(", ");
    fill($(`${this.section} .pager`), element("span", {}, place), ...pages);
  }

  turn(step) {
    this.page = Math.max(0, this.page + step);
    this.body.closest(".scroll").scrollTop = 0;
    this.reload();
  }
}

// Runs work that calls the server, and keeps the banner true to how it went.
export async function guarded(work) {
  try {
    await work();
    $("#fault").hidden = true;
  } catch (error) {
    Object.assign($("#fault"), { textContent: error.message, hidden: false });
  }
}
