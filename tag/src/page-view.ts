// What one page view remembers: its slots, and the sponsorships that have passed it over.
import { clear } from "./display";
import { forgetRemoved } from "./scripts";
import type { Slot } from "./types";

const MAX_IDS = 256;

export const slots = new Map<Element, Slot>();
export let passedOver: string[] = [];

export const isLive = (slot: Slot) => slots.get(slot.element) === slot && slot.element.isConnected;

/** The newest ids, as many as a request may carry. */
export const idList = (ids: string[]) => [...new Set(ids)].slice(-MAX_IDS);

export const contractsShowing = (except: Slot[]) =>
  [...slots.values()].flatMap((slot) => (slot.element.isConnected && !except.includes(slot) && slot.showing?.ad.contract) || []);

export function forget(slot: Slot) {
  clear(slot);
  slots.delete(slot.element);
}

export function startPageView() {
  slots.forEach(forget);
  passedOver = [];
  forgetRemoved();
}

/** An app that has removed every slot has moved on to another page. */
export function forgetRemovedSlots() {
  const removed = [...slots.values()].filter((slot) => !isLive(slot));
  if (removed.length && removed.length === slots.size) startPageView();
  else removed.forEach(forget);
}
