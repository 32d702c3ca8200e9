// What every view shares. All text enters the page through `element`, as text, and never as markup.

import { server } from "./server.js";

export const $ = (selector) => document.querySelector(selector);

export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// Replaces only the children that have changed, so that selected text and the focus outlast a refresh.
// A child that looks the same keeps its old handlers, so these must hold ids and never rows.
export function fill(parent, ...children) {
  const controls = () => [...parent.querySelectorAll("a, button, input")];
  const focused = controls().indexOf(document.activeElement), old = [...parent.childNodes];
  if (children.length !== old.length) return parent.replaceChildren(...children);
  children.forEach((child, at) => child.isEqualNode?.(old[at]) || old[at].replaceWith(child));
  controls()[focused]?.focus({ preventScroll: true });
}

// Control characters and those that reorder text are spelt out, so that a stranger's note hides nothing.
export const visible = (text) =>
  text.replace(/[\p{Cc}\p{Cf}]/gu, (character) => `\\u{${character.codePointAt(0).toString(16)}}`);

export const number = (value) => value.toLocaleString("en");
export const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
export const sentence = (text) => `${text[0].toUpperCase()}${text.slice(1)}${/[.?]$/.test(text) ? "" : "."}`;
export const utc = (time) => `${new Date(time * 1000).toISOString().slice(0, 19).replace("T", " ")} UTC`;
export const code = (text) => element("code", {}, text);
export const badge = (text, tone, title = "") => element("span", { className: `badge ${tone}`, title }, text);
export const quote = (text) => element("q", {}, visible(text));
export const faint = (...text) => element("span", { className: "faint" }, ...text);
export const lines = (...each) => element("div", {}, ...each.map((line) => element("div", {}, ...[line].flat())));
export const between = (separator, items) => items.flatMap((item, at) => (at ? [separator, item] : [item]));
// The servers' messages put commands between backticks.
export const prose = (text) => visible(text).split("`").map((part, at) => (at % 2 ? code(part) : part));

export function span(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"]].find(([size]) => seconds >= 2 * size) ?? [60, "min"];
  return `${Math.floor(seconds / size) || "< 1"} ${unit}`;
}

export function relative(time) {
  if (time === null) return "never";
  const ahead = time - server.now;
  return element("time", { title: utc(time) }, ahead > 60 ? `in ${span(ahead)}` : `${span(Math.abs(ahead))} ago`);
}

export const dated = (time) => element("span", {}, relative(time), " ", faint(`(${utc(time)})`));

export const rsuName = (number) => visible(server.rsus.get(number)?.name ?? server.setup.names[number] ?? String(number));
export const rsuLink = (numbers, text = rsuName(numbers)) => element("a", { href: `#rsus/${numbers}` }, text);
export const caseLink = (id) => element("a", { href: `#cases/${id}` }, code(id));

// Each pair is a term and then its value. One that is false is left out.
export function facts(...pairs) {
  const terms = pairs.filter(Boolean).flatMap(([term, ...value]) => [element("dt", {}, term), element("dd", {}, ...value)]);
  return element("dl", {}, ...terms);
}

// How far apart a clone spent one token.
export function apart({ metres, seconds }) {
  const far = metres < 10_000 ? `${number(metres)} m` : `${number(Math.round(metres / 1000))} km`;
  const speed = seconds && metres ? `, or ${number(Math.round((3.6 * metres) / seconds))} km/h` : "";
  return `${far} in ${number(seconds)} s${speed}`;
}

export function say(where, tone, ...text) {
  where.className = tone;
  where.replaceChildren(...text);
}

// Resolves to the reason given, or to undefined if the operator backs out. What it shows does not change.
export function ask(title, verb, content, reason = "") {
  const dialog = $("#confirm"), input = $("#confirm input");
  $("#confirm h2").textContent = title;
  $("#confirm div").replaceChildren(...content);
  $("#yes").textContent = verb;
  $("#cancel").onclick = () => dialog.close();
  input.value = reason;
  dialog.returnValue = "";
  dialog.showModal();
  (reason ? $("#cancel") : input).focus(); // so that a stray Enter confirms nothing
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue ? input.value : undefined)));
}
