// Runs the page's Prebid.js auction, and fetches a winner's markup as Prebid's own creative would.
import type { HeaderBid, Slot } from "./types";
import { isOn, kept, numberOr, slotName } from "./values";

const DEFAULT_WAIT_MS = 1000;
/** Prebid's own time-out comes at this share of the time left, so that one slow bidder does not cost the other bids. */
const AUCTION_SHARE = 0.8;
const MAX_BIDS = 16;

interface PrebidBid {
  adId: string;
  bidderCode: string;
  cpm: number | string;
  currency: string;
  width: number;
  height: number;
  ad?: string;
  adUrl?: string;
  renderer?: unknown;
  deferRendering?: boolean;
}

type BidsByCode = Record<string, { bids: PrebidBid[] } | undefined>;

interface Prebid {
  que: (() => void)[];
  libLoaded?: boolean;
  adUnits: { code: string }[];
  requestBids(options: { adUnitCodes: string[]; timeout: number; bidsBackHandler(bids?: BidsByCode): void }): void;
}

let waitedOnce = false;

/** The bids that came within the wait, by slot. */
export async function headerBids(slots: Slot[]): Promise<Map<Slot, HeaderBid[]>> {
  const found = new Map<Slot, HeaderBid[]>();
  const bidding = slots.filter((slot) => isOn(slot.script.dataset.prebid));
  if (!bidding.length) return found;

  const { prebid: wait, prebidGlobal = "pbjs" } = bidding[0].script.dataset;
  const prebid = ((window as unknown as Record<string, Partial<Prebid>>)[prebidGlobal] ??= {}) as Prebid;
  // A blocked Prebid costs the page one wait, and not one for each lazy slot.
  if (waitedOnce && !prebid.libLoaded) return found;
  waitedOnce = true;

  const waitMs = numberOr(wait, DEFAULT_WAIT_MS);
  const deadline = performance.now() + waitMs;
  await new Promise((resolve) => {
    setTimeout(resolve, waitMs);
    (prebid.que ??= []).push(() => {
      const left = deadline - performance.now();
      if (left <= 0) return;
      const timeout = Math.ceil(left * AUCTION_SHARE);
      Promise.all(auctionsFor(bidding, prebid).map((units) => run(prebid, units, timeout, found))).then(resolve, resolve);
    });
  });
  return found;
}

/** Slots that share an ad unit go into different auctions, since a bid can be shown only once. */
function auctionsFor(slots: Slot[], prebid: Prebid): Map<string, Slot>[] {
  const auctions: Map<string, Slot>[] = [];
  for (const slot of slots) {
    const { element } = slot;
    const code = [element.id, slotName(element)].find((name) =>
      prebid.adUnits.some((unit) => unit.code === name),
    );
    if (!code) continue;
    const auction = auctions.find((units) => !units.has(code));
    if (auction) auction.set(code, slot);
    else auctions.push(new Map([[code, slot]]));
  }
  return auctions;
}

function run(prebid: Prebid, units: Map<string, Slot>, timeout: number, found: Map<Slot, HeaderBid[]>) {
  return new Promise<void>((resolve) =>
    prebid.requestBids({
      adUnitCodes: [...units.keys()],
      timeout,
      bidsBackHandler(bids) {
        for (const [code, slot] of units) found.set(slot, bestBids(bids?.[code]?.bids ?? [], slot));
        resolve();
      },
    }),
  );
}

function bestBids(bids: PrebidBid[], slot: Slot): HeaderBid[] {
  const currency = slot.script.dataset.prebidCurrency ?? "USD";
  return bids
    .filter((bid) => (bid.ad || bid.adUrl) && !bid.renderer && !bid.deferRendering)
    .filter((bid) => kept(bid.currency === currency, bid.currency))
    .map((bid) => ({ id: bid.adId, bidder: bid.bidderCode, cpm: +bid.cpm, size: `${bid.width}x${bid.height}` }))
    .filter((bid) => bid.cpm > 0 && slot.sizes.includes(bid.size))
    .sort((one, other) => other.cpm - one.cpm)
    .slice(0, MAX_BIDS);
}

/** Prebid fires `bidWon` as it answers. Its `renderAd` would run the creative with the page's rights. */
export function winningMarkup(adId: string): Promise<string> {
  return new Promise((resolve) => {
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = ({ data }) => {
      const { ad, adUrl } = JSON.parse(data);
      const frame = document.createElement("iframe");
      frame.src = adUrl;
      frame.style.cssText = "border:0;width:100%;height:100%";
      resolve(ad || frame.outerHTML);
    };
    postMessage(JSON.stringify({ message: "Prebid Request", adId }), "/", [port2]);
  });
}

export const reportRendered = (adId: string) =>
  postMessage(JSON.stringify({ message: "Prebid Event", adId, event: "adRenderSucceeded" }), "/");
