// What the tag and the server say to each other, and what the tag remembers.

export type Label = string | number | boolean | null;
export type Targeting = Record<string, Label | Label[]>;

export interface Privacy {
  gdpr?: boolean;
  consent?: string;
  gpp?: string;
  gpp_sid?: number[];
  us_privacy?: string;
  coppa?: boolean;
  gpc?: boolean;
  dnt?: boolean;
}

export interface HeaderBid {
  id: string;
  bidder: string;
  cpm: number;
  currency: string;
  size: string;
}

export interface SlotRequest {
  id: string;
  name?: string;
  sizes: string[];
  targeting?: Targeting;
  header_bids?: HeaderBid[];
  native?: object;
}

export interface PageRequest {
  slots: SlotRequest[];
  targeting?: Targeting;
  user?: string;
  url: string;
  privacy: Privacy;
  on_page?: string[];
  passed_over?: string[];
}

export interface NativeAd {
  title: string;
  body?: string;
  sponsor?: string;
  cta?: string;
  image_url?: string;
  icon_url?: string;
  privacy_url?: string;
  impression_trackers?: string[];
  viewable_trackers?: string[];
  click_trackers?: string[];
}

export interface Ad {
  slot: string;
  source: string;
  contract?: string | null;
  html?: string | null;
  native?: NativeAd;
  size?: string;
  header_bid?: string;
  bidder?: string;
  creative?: string;
  impression_url?: string;
  click_url?: string;
}

export interface Answer {
  ads: Ad[];
  passed_over?: string[];
  frame_url?: string;
}

export interface Slot {
  element: HTMLElement;
  /** The script whose settings apply. */
  script: HTMLScriptElement;
  /** The sizes that fitted when it was last measured. */
  sizes: string[];
  /** Whether a request for it is waiting or under way. */
  asking?: boolean;
  /** Set while a lazy slot is far from the viewport. */
  waiting?: IntersectionObserver;
  showing?: Showing;
  /** The page's own inline `display`, while the slot is collapsed. */
  ownDisplay?: string;
}

export interface Showing {
  ad: Ad;
  node: HTMLElement;
  listening: AbortController;
}
