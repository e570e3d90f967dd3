// Reads what a page wrote. A bad value is mended or dropped, since the server would refuse it all.
import type { Label, Targeting } from "./types";

const MAX_KEYS = 64;
const MAX_LABELS = 256;
const MAX_TEXT = 256;
const MAX_NAME = 128;

export const warn = (...what: unknown[]) => console.warn("adserver:", ...what);

/** For filters: warns about a value that is not valid. */
export function kept(valid: unknown, value: unknown): boolean {
  if (!valid) warn("ignored", value);
  return !!valid;
}

export function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** Undefined for text that is no JSON object. */
export function jsonObject(text?: string): Record<string, unknown> | undefined {
  if (!text) return {};
  const value = attempt(() => JSON.parse(text));
  if (kept(value && /^\s*{/.test(text), text)) return value;
}

export function numberOr(text: string | undefined, fallback: number): number {
  const value = parseInt(text!);
  return value >= 0 ? value : fallback;
}

export const isOn = (setting?: string) => setting !== undefined && setting !== "false";

export const takesNative = (element: HTMLElement) => isOn(element.dataset.adNative);

export const shortText = (text?: string) => (text && kept(text.length <= MAX_TEXT, text) ? text : undefined);

export const asName = (text: string) => text.slice(0, MAX_NAME).replace(/\p{Cc}/gu, " ").trim();

export const slotName = (element: HTMLElement) => asName(element.dataset.adSlot || element.id) || "slot";

const isLabel = (value: unknown): value is Label =>
  kept(typeof value === "string" ? value.length <= MAX_TEXT : value !== Object(value), value);

export function targetingOf(...layers: (string | undefined)[]): Targeting {
  const entries = Object.entries(Object.assign({}, ...layers.map(jsonObject)))
    .map(([key, value]) => [key, Array.isArray(value) ? atMost(MAX_LABELS, value.filter(isLabel)) : value])
    .filter(([, value]) => Array.isArray(value) || isLabel(value));
  return Object.fromEntries(atMost(MAX_KEYS, entries));
}

export function sizesOf(element: HTMLElement): string[] {
  const sizes = (element.dataset.adSizes ?? "")
    .replace(/\s*[x×]\s*/gi, "x")
    .split(/[\s,]+/)
    .filter((size) => size && kept(/^[1-9]\d{0,3}x[1-9]\d{0,3}$/.test(size), size));
  return [...new Set(sizes)];
}

export function atMost<T>(limit: number, items: T[]): T[] {
  kept(items.length <= limit, items.slice(limit));
  return items.slice(0, limit);
}
