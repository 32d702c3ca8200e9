// An RSU's conditions, which the backend lists gravest first, as the table, the map and its sheet show them.

import { badge } from "./page.js";
import { server } from "./server.js";

const UNKNOWN = { tone: "off", meaning: "It was online, but there is no fresh word of any RSU." };

export const everyCondition = () => Object.keys(server.setup.conditions).flatMap((name) => (name === "online" ? [name, "unknown"] : name));
export const about = (name) => server.setup.conditions[name] ?? UNKNOWN;
export const spelt = (name) => name.replace("_", " ");
export const conditionsOf = (rsu) => rsu.conditions.map((name) => (name === "online" && !server.hearsRsus ? "unknown" : name));
export const conditionBadge = (name) => badge(spelt(name), about(name).tone, about(name).meaning);
