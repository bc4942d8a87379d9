import { formatTable } from '../../base/format';
import { printable } from '../../base/text';
import { listListeners } from '../../hosts/ports';
import { parseDestination } from '../../ssh/destination';
import type { RouteFlags } from '../support/flags';
import { print, printJson, say } from '../support/output';
import { withPool } from '../support/with-pool';

export function ports(host: string, flags: RouteFlags & { json?: boolean }): Promise<number> {
  const destination = parseDestination(host);
  const work: Parameters<typeof withPool>[1] = async (pool, signal) => {
    const found = await pool.use(destination, (connection) => listListeners(connection, signal), signal);
    const rows = found.map(({ address, port, process }) => [address, `${port}`, printable(process ?? '-')]);
    if (flags.json) printJson(found);
    else if (rows.length > 0) print(formatTable([['ADDRESS', 'PORT', 'PROCESS'], ...rows]));
    else say(`Nothing listens on ${host}.`);
    return 0;
  };
  return withPool(flags, work, { session: { type: 'exec', command: 'sh' } });
}
