// One set of privacy signals for a request, from the consent managers and every script's own.
import type { Privacy } from "./types";
import { jsonObject, kept } from "./values";

const MAX_SIGNAL = 8192;
const MAX_SECTIONS = 32;
const US_OPT_OUT = /^..Y/i;

/**
 * Each script's `data-privacy` overrides the managers, and between scripts the strictest wins.
 * What cannot be read may have been a refusal, so "do not track" takes its place.
 */
export function strictestPrivacy(managed: Privacy, scripts: HTMLScriptElement[]): Privacy {
  const { globalPrivacyControl: gpc } = navigator as { globalPrivacyControl?: boolean };
  const views = scripts.map(
    (script): Privacy => ({ gpc, ...managed, ...(jsonObject(script.dataset.privacy) ?? { dnt: true }) }),
  );
  const merged: Record<string, unknown> = {};
  const doubtful: string[] = [];
  for (const [name, value] of views.flatMap(Object.entries)) {
    const key = name.toLowerCase();
    const text = `${value ?? ""}`;
    if (text && !kept(merge(merged, key, text), name)) doubtful.push(key);
  }
  for (const key of doubtful) delete merged[key];
  if (doubtful.length) merged.dnt = true;
  // One script's consent, or its exemption, must not answer for another.
  if (views.some((view) => view.gdpr && !view.consent) && merged.gdpr) delete merged.consent;
  if (views.some((view) => view.consent && view.gdpr === undefined) && !merged.gdpr) delete merged.gdpr;
  return merged;
}

/** False for a signal that is unknown, malformed or at odds with an earlier one. */
function merge(merged: Record<string, unknown>, key: string, text: string): boolean {
  if (/^(gdpr|coppa|gpc|dnt)$/.test(key)) {
    merged[key] ||= !/^(0|false)$/.test(text);
  } else if (key === "gpp_sid") {
    const ids = `${merged[key]},${text}`.match(/-1|\d{1,4}/g);
    merged[key] = [...new Set(ids)].slice(0, MAX_SECTIONS).map(Number);
  } else if (key === "us_privacy" && text.length === 4) {
    if (!US_OPT_OUT.test(`${merged[key]}`)) merged[key] = text;
  } else {
    // The tag decodes neither TCF nor GPP, so of two strings that differ it can trust neither.
    return /^(consent|gpp)$/.test(key) && text.length <= MAX_SIGNAL && (merged[key] ??= text) === text;
  }
  return true;
}
