// Which of a slot's sizes fit the room that is really there.
import type { Slot } from "./types";
import { atMost, sizesOf } from "./values";

const MAX_SIZES = 16;

export const isDisplayed = (element: Element) => element.getClientRects().length > 0;

export function sizesThatFit({ element, showing }: Slot): string[] {
  if (!isDisplayed(element)) return [];
  // An ad that is about to be replaced must not hold its slot open.
  if (showing) showing.node.style.position = "absolute";
  const room = Math.max(contentWidth(element), stretchedWidth(element));
  if (showing) showing.node.style.position = "";
  return atMost(MAX_SIZES, sizesOf(element).filter((size) => parseInt(size) <= room));
}

function contentWidth(element: HTMLElement): number {
  const { paddingLeft, paddingRight } = getComputedStyle(element);
  return Math.round(element.clientWidth - parseFloat(paddingLeft) - parseFloat(paddingRight)) || 0;
}

/** Flex items, floats and inline boxes are only as wide as their content, so stretch that and look. */
function stretchedWidth(element: HTMLElement): number {
  const probe = element.appendChild(document.createElement("div"));
  probe.style.cssText = "all:initial;display:grid;grid-template-columns:minmax(0,99999px)";
  const width = Math.max(probe.offsetWidth, contentWidth(element));
  probe.remove();
  return Math.min(width, document.documentElement.clientWidth);
}
