// Side-by-side benchmarks. `npm run bench -- get` runs only those whose name contains "get".
import { cpus } from 'node:os';
import { Sandbox } from '../test/support/sandbox';
import { deck } from './deck';
import { hosts } from './hosts';
import { lines } from './lines';
import { shells } from './shells';
import { subnets } from './subnets';
import { syncs } from './syncs';
import { transfers } from './transfers';
import { tunnels } from './tunnels';
import { watches } from './watches';

const wanted = process.argv.slice(2);
console.log(`${cpus().length} × ${cpus()[0].model}, Node ${process.versions.node}`);
for (const [name, benchmark] of Object.entries({
  ...transfers,
  ...lines,
  ...syncs,
  ...watches,
  ...hosts,
  ...shells,
  ...tunnels,
  ...subnets,
  ...deck,
})) {
  if (wanted.length > 0 && !wanted.some((part) => name.includes(part))) continue;
  console.log(`\n${name}`);
  const box = new Sandbox();
  await benchmark(box).finally(() => box.close());
}
