// What a keystroke costs on the catalog's page.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { launchChromium } from '../browser/chromium.ts';
import { resource, tool } from '../support/catalogs.ts';
import { KATALOGOS, succeed } from '../support/command.ts';
import { percentile, timed } from './harness.ts';

const ENTRIES = 5000;
const WORDS = 'fast parallel library compiler solver genome sparse linear algebra python toolkit mesh'.split(' ');
const nameOf = (i) => `${WORDS[i % WORDS.length]}${i}`;

/** Each name needs two earlier ones, so that a pick brings a graph along. */
const catalogOf = (names) =>
  resource(
    Array.from({ length: ENTRIES }, (_, entry) => {
      const i = entry % names;
      return tool(`${nameOf(i)}/${Math.floor(entry / names)}.0`, {
        description: [3, 5, 7, 11, 13, 17, 19, 23]
          .map((step) => WORDS[(i * step + (step >> 1)) % WORDS.length])
          .join(' '),
        requires: i > 2 ? [nameOf(i >> 1), nameOf(i >> 2)] : [],
      });
    }),
  );

/** In the page. A message that is posted from an animation frame arrives once that frame is drawn. */
const RECORDER = `addEventListener('keydown', ({ timeStamp }) => {
  window.drawn = new Promise((resolve) => requestAnimationFrame(() => {
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => resolve(performance.now() - timeStamp);
    port2.postMessage(0);
  }));
}, true)`;

export default async function () {
  const cwd = mkdtempSync(join(tmpdir(), 'katalogos-'));
  const browser = await launchChromium();
  try {
    const rows = [];
    for (const names of [ENTRIES, 100]) {
      writeFileSync(join(cwd, 'catalog.json'), JSON.stringify(catalogOf(names)));
      await succeed(process.execPath, [KATALOGOS, 'browse', '-c', 'catalog.json', '--out', '.'], { cwd });
      const page = await browser.newPage({ viewport: { width: 1280, height: 800 } });
      const opening = await timed(() =>
        page.goto(`file://${cwd}/index.html`).then(() => page.locator('.card').first().waitFor()),
      );
      await page.evaluate(RECORDER);
      const press = (key) => page.keyboard.press(key).then(() => page.evaluate('drawn'));

      const [typing, picking] = [[], []];
      for (let round = 0; round < 10; round++) {
        const query = `${WORDS[round]} ${WORDS[round + 1]}`;
        for (const key of [...query, ...Array(query.length).fill('Backspace')]) typing.push(await press(key));
        for (const key of nameOf(names - 1 - round * 7)) typing.push(await press(key));
        picking.push(await press('Enter'));
      }
      assert.equal(await page.locator('.graph .requested').count(), picking.length);
      await page.close();

      const row = (work, ours, target) => ({
        work: `${names.toLocaleString('en')} names: ${work}`,
        unit: 'ms',
        ours,
        target,
      });
      rows.push(
        row('a keystroke in the search, median', percentile(typing, 0.5)),
        row('p95', percentile(typing, 0.95), { atMost: 50 }),
        row(`the slowest of ${typing.length}`, Math.max(...typing), { atMost: 50 }),
        row(`Enter, which resolves and draws, the slowest of ${picking.length}`, Math.max(...picking), { atMost: 50 }),
        row('opening the page', opening),
      );
    }
    return [...rows, ...(await floor(browser))];
  } finally {
    await browser.close();
    rmSync(cwd, { recursive: true });
  }
}

/** What the browser and the machine cost by themselves. */
async function floor(browser) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 } });
  await page.setContent('<input>');
  await page.focus('input');
  await page.evaluate(RECORDER);
  const times = [];
  while (times.length < 384) {
    await page.keyboard.press(times.length % 2 ? 'Backspace' : 'a');
    times.push(await page.evaluate('drawn'));
  }
  return [
    { work: 'A bare text field: a keystroke, median', unit: 'ms', ours: percentile(times, 0.5) },
    { work: `A bare text field: the slowest of ${times.length}`, unit: 'ms', ours: Math.max(...times) },
  ];
}
