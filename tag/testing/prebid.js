// The real Prebid.js, with a bidder that asks the test's own site for its bids.
import pbjs from "prebid.js";
import { registerBidder } from "../node_modules/prebid.js/dist/src/src/adapters/bidderFactory.js";

for (const code of ["alpha", "beta"]) {
  registerBidder({
    code,
    isBidRequestValid: () => true,
    buildRequests: (requests) => ({
      method: "POST",
      url: "/bid",
      data: JSON.stringify(requests.map(({ bidId, params }) => ({ requestId: bidId, ...params }))),
    }),
    interpretResponse: ({ body }) => body,
  });
}

window.prebidEvents = [];
for (const name of ["bidWon", "adRenderSucceeded", "adRenderFailed", "staleRender"]) {
  pbjs.onEvent(name, () => window.prebidEvents.push(name));
}
pbjs.processQueue();
