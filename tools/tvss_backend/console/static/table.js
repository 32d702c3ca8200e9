// A table with its pager.

import { $, element, fill } from "./page.js";
import { call } from "./server.js";

export class Table {
  page = 0;
  rows = [];

  // Each column is [heading, a function from a row to its cell, a class if it needs one].
  constructor(section, columns, empty, reload, decorate = () => {}) {
    Object.assign(this, { section, columns, empty, reload, decorate });
    const headings = columns.map(([heading, , className = ""]) => element("th", { scope: "col", className }, heading));
    this.body = element("tbody");
    $(`${section} table`).append(element("thead", {}, element("tr", {}, ...headings)), this.body);
  }

  async load(path, query = {}) {
    const { rows, more } = await call(`${path}?${new URLSearchParams({ ...query, page: this.page })}`);
    this.show(rows, more);
  }

  show(rows, more, total = "") {
    if (!rows.length && this.page) return this.turn(-1);
    Object.assign(this, { rows, more });
    const lines = rows.map((row) => {
      const cells = this.columns.map(([, cell, className = ""]) => element("td", { className }, ...[cell(row)].flat()));
      const line = element("tr", {}, ...cells);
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
