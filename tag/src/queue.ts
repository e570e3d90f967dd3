// Asks for the slots that are due, one request at a time: each must know what the last one put on the page.
import { MANAGERS } from "./consent";
import { clear, show, showNothing } from "./display";
import { contractsShowing, forget, idList, isLive, passedOver, slots } from "./page-view";
import { headerBids } from "./prebid";
import { strictestPrivacy } from "./privacy";
import { describe, endpointOf, post } from "./request";
import { isDisplayed, sizesThatFit } from "./room";
import { scripts } from "./scripts";
import type { Slot } from "./types";
import { numberOr, shortText, takesNative, warn } from "./values";

const MAX_SLOTS = 32;
const MAX_URL = 4096;
const DEFAULT_CONSENT_WAIT_MS = 1500;

let due: Slot[] = [];
let working = false;

export function ask(slot: Slot) {
  if (slot.asking) return;
  if (!slot.showing) clear(slot); // An empty slot may be hidden, and could not be measured.
  slot.sizes = sizesThatFit(slot);
  if (!slot.sizes.length && !(takesNative(slot.element) && isDisplayed(slot.element))) {
    if (!slot.showing) forget(slot); // Left for a later fill, when there may be room.
    return;
  }
  slot.element.dataset.adSource ??= "pending";
  slot.asking = true;
  due.push(slot);
  if (!working) setTimeout(work); // Slots that fall due together share a request.
  working = true;
}

/** A slot that was taken off the page is forgotten, so that it can be filled if it comes back. */
function stillWanted(slot: Slot): boolean {
  if (slots.get(slot.element) === slot && !isLive(slot)) forget(slot);
  return isLive(slot);
}

async function work() {
  while ((due = due.filter(stillWanted)).length) {
    const recipient = (slot: Slot) => endpointOf(slot) + slot.script.dataset.user;
    const batch = due.filter((slot) => recipient(slot) === recipient(due[0])).slice(0, MAX_SLOTS);
    due = due.filter((slot) => !batch.includes(slot));
    await fill(batch).catch((error) => {
      warn(error);
      for (const slot of batch) {
        slot.asking = false;
        // A refresh that fails leaves the old ad in place.
        if (stillWanted(slot) && !slot.showing) showNothing(slot);
      }
    });
  }
  working = false;
}

async function fill(wanted: Slot[]) {
  const { dataset } = wanted[0].script;
  const [bids, ...verdicts] = await Promise.all([
    headerBids(wanted).catch(() => new Map()),
    ...MANAGERS.map((verdict) => verdict(numberOr(dataset.consentWait, DEFAULT_CONSENT_WAIT_MS))),
  ]);
  const batch = wanted.filter(stillWanted);
  if (!batch.length) return;

  const passed = passedOver; // A late answer must not write into the next page view.
  const answer = await post(endpointOf(batch[0]), {
    ...describe(batch, bids),
    user: verdicts.every(([, final]) => final) ? shortText(dataset.user) : undefined,
    url: (location.origin + location.pathname).slice(0, MAX_URL),
    privacy: strictestPrivacy(Object.assign({}, ...verdicts.map(([signals]) => signals)), scripts),
    on_page: idList(contractsShowing(batch)),
    passed_over: idList(passed),
  });
  passed.push(...(answer.passed_over ?? []));
  batch.forEach((slot, at) => {
    slot.asking = false;
    if (stillWanted(slot)) show(slot, answer.ads[at], answer.frame_url).catch(warn);
  });
}
