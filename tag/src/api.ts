// What a page may call, as `window.adserverTag`.
import { whenNear } from "./lazy";
import { forget, forgetRemovedSlots, slots, startPageView } from "./page-view";
import { ask } from "./queue";
import { ownerOf, scripts } from "./scripts";
import type { Slot, Targeting } from "./types";
import { slotName } from "./values";

/** A slot's name, its element, an element that contains slots, or an array of these. Nothing means all. */
type Which = string | Element | (string | Element)[];

function elements(which: Which = document.body): HTMLElement[] {
  const wanted = [which].flat();
  const all = new Set([...document.querySelectorAll("[data-ad-slot]"), ...slots.keys()] as HTMLElement[]);
  return [...all].filter((element) =>
    wanted.some((each) => each === slotName(element) || (each as Element)?.contains?.(element)),
  );
}

const known = (which?: Which) => elements(which).flatMap((element) => slots.get(element) ?? []);

/** Scripts that have just been added come before older ones as the owners of new slots. */
export function fillFrom(fresh: HTMLScriptElement[], which?: Which) {
  for (const element of elements(which)) {
    if (element.dataset.adSource) continue;
    // The page may have taken the attribute off, to have the slot filled again.
    if (slots.has(element)) forget(slots.get(element)!);
    const slot: Slot = { element, script: ownerOf(element, fresh.length ? fresh : scripts), sizes: [] };
    slots.set(element, slot);
    whenNear(slot, ask);
  }
}

export const api = {
  // In a microtask of its own, an error in one callback does not stop the others.
  push: (callback: () => void) => queueMicrotask(callback),

  fill(which?: Which) {
    forgetRemovedSlots();
    fillFrom([], which);
  },

  refresh(which?: Which) {
    for (const slot of known(which)) if (!slot.waiting) ask(slot);
  },

  destroy: (which?: Which) => known(which).forEach(forget),

  setTargeting(which: Which, targeting: Targeting) {
    for (const element of elements(which)) element.dataset.adTargeting = JSON.stringify(targeting);
  },

  newPage(targeting?: Targeting) {
    startPageView();
    if (targeting) for (const script of scripts) script.dataset.targeting = JSON.stringify(targeting);
    fillFrom([]);
  },
};
