// What a slot's element shows, and the events and beacons that follow from it.
import { sendBeacon } from "./beacon";
import { creativeDocument } from "./creative";
import { draw, emptyFrame, safeFrameUrl } from "./frame";
import { reportRendered, winningMarkup } from "./prebid";
import type { Ad, Slot } from "./types";
import { isOn, slotName, warn } from "./values";
import { whenViewable } from "./viewability";

export async function show(slot: Slot, ad: Ad, frameUrl?: string) {
  if (!ad.html && !ad.header_bid && !ad.native) return showNothing(slot);
  clear(slot);
  const { element, script } = slot;
  const url = safeFrameUrl(frameUrl, script);
  const box = ad.native ? document.createElement("div") : emptyFrame(ad.size!, url);
  const listening = new AbortController();
  const node = ad.header_bid ? wrapped(box) : box;
  slot.showing = { ad, node, listening };
  element.dataset.adSource = ad.source;
  element.replaceChildren(node);

  if (ad.native) {
    const native: typeof import("./native") | void = await import(new URL("native.js", script.src).href).catch(warn);
    if (!native) return slot.showing?.node === node ? showNothing(slot) : undefined;
    await native.fill(box, ad, listening);
  } else {
    const markup = ad.html ?? (await winningMarkup(ad.header_bid!));
    await draw(box as HTMLIFrameElement, creativeDocument(markup, ad), url, listening);
  }
  if (ad.header_bid) reportRendered(ad.header_bid);
  const counted = sendBeacon(ad.impression_url!);
  announce(element, "rendered", ad);

  await whenViewable(box);
  announce(element, "viewable", ad);
  await counted;
  await sendBeacon(ad.impression_url + "?event=viewable");
}

export function showNothing(slot: Slot) {
  const { element, script } = slot;
  clear(slot);
  element.dataset.adSource = "none";
  if (isOn(element.dataset.adCollapse ?? script.dataset.collapse)) {
    slot.ownDisplay = element.style.display;
    element.style.setProperty("display", "none", "important");
  }
  announce(element, "empty");
}

/** Takes back all that the tag did to the element. */
export function clear(slot: Slot) {
  slot.waiting?.disconnect();
  slot.showing?.listening.abort();
  slot.showing?.node.remove();
  if (slot.ownDisplay !== undefined) slot.element.style.display = slot.ownDisplay;
  slot.waiting = slot.showing = slot.ownDisplay = undefined;
  delete slot.element.dataset.adSource;
}

/** Prebid fixes the size of the frame's parent, which must not be the page's own element. */
function wrapped(frame: HTMLElement): HTMLElement {
  const wrapper = document.createElement("div");
  wrapper.style.margin = "0 auto";
  wrapper.append(frame);
  return wrapper;
}

function announce(element: HTMLElement, name: string, ad?: Ad) {
  const detail = { ...ad, slot: slotName(element) };
  element.dispatchEvent(new CustomEvent("adserver:" + name, { bubbles: true, detail }));
}
