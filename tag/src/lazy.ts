// Holds a lazy slot back until it is near the viewport.
import { isDisplayed } from "./room";
import type { Slot } from "./types";
import { isOn, numberOr } from "./values";

const DEFAULT_MARGIN_PX = 400;

/** Calls `then` at once for a slot that is not lazy or is already near, so that it joins the first request. */
export function whenNear(slot: Slot, then: (slot: Slot) => void) {
  const { element, script } = slot;
  const setting = element.dataset.adLazy ?? script.dataset.lazy;
  const margin = numberOr(setting, DEFAULT_MARGIN_PX);
  const { top, bottom, left } = element.getBoundingClientRect();
  // A frame's own viewport says nothing of where the frame is.
  const near = window === parent && isDisplayed(element) && Math.max(top - innerHeight, -bottom, left - innerWidth) <= margin;
  if (near || !isOn(setting)) return then(slot);

  element.dataset.adSource = "waiting";
  slot.waiting = new IntersectionObserver((entries) => slot.waiting && entries.pop()!.isIntersecting && then(slot), {
    rootMargin: margin + "px",
  });
  slot.waiting.observe(element);
}
