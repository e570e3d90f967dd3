// An ad is viewable after one unbroken second with half its pixels in a visible viewport.

const SHARE = 0.5;
const TICK_MS = 100;
const TICKS = 10;

export function whenViewable(frame: Element): Promise<void> {
  return new Promise((resolve) => {
    let timer: number;
    const observer = new IntersectionObserver(
      (entries) => {
        let ticks = 0;
        clearInterval(timer);
        if (entries.pop()!.intersectionRatio < SHARE) return;
        timer = setInterval(() => {
          ticks = document.hidden ? -1 : ticks + 1;
          if (ticks < TICKS && frame.isConnected) return;
          clearInterval(timer);
          if (frame.isConnected) resolve(observer.disconnect());
        }, TICK_MS);
      },
      { threshold: SHARE },
    );
    observer.observe(frame);
  });
}
