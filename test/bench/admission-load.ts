// node --import tsx admission-load.ts URL AMOUNT < reviews.json
// Posts 1,000 reviews again and again over 100 TLS connections, and prints the rate and the p99. It is a process of its own, so that it
// can run inside the test cluster's network.
import { json } from 'node:stream/consumers';
import autocannon from 'autocannon';
import { percentile } from './harness.ts';

const [url, amount] = process.argv.slice(2);
const reviews = await json(process.stdin);
const CONNECTIONS = 100;

const latencies = [];
const times = [];
const run = autocannon({
  url,
  method: 'POST',
  headers: { 'content-type': 'application/json' },
  // Each connection has ten reviews of its own.
  setupClient(client) {
    client.setRequests(reviews.splice(0, 10).map((review) => ({ body: JSON.stringify(review) })));
  },
  connections: CONNECTIONS,
  amount: Number(amount),
  timeout: 60,
  bailout: 1,
  verifyBody: (answer) => answer.includes('"allowed":true'),
});
run.on('response', (_client, _status, _bytes, milliseconds) => {
  latencies.push(milliseconds);
  times.push(performance.now());
});
const { errors, non2xx, mismatches } = await run;
if (errors + non2xx + mismatches > 0)
  throw new Error(`Requests failed: ${JSON.stringify({ errors, non2xx, mismatches })}`);

// The first tenth holds the TLS handshakes.
const from = Math.floor(times.length / 10);
const rate = (1000 * (times.length - from)) / (times.at(-1) - times[from]);
console.log(JSON.stringify({ rate, p99: percentile(latencies.slice(from), 0.99) }));
