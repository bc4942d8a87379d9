// Copies in which files, batches and checks compete for a server's handles. Each must come to an end.
import { chmodSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { MIB, noise, snapshot, until, withHost, withRelayedHost } from '../support';
import { useWay, WAYS } from '../support/helpers';

describe.for(WAYS)('with %s', (way) => {
  test('200 files replace older ones, some of them in folders that take no new file', async () => {
    const { box } = await withHost();
    useWay(box, way);
    for (let index = 0; index < 200; index++) {
      box.write(`home/tree/d${index % 20}/f${index}`, noise(300_000, index));
      box.write(`remote/tree/d${index % 20}/f${index}`, 'old');
    }
    for (const index of [2, 7, 11, 18]) chmodSync(box.path(`remote/tree/d${index}`), 0o555);
    const result = await box.sshdeck('put', '-r', 'tree', 'web:');
    expect(result, result.stderr).toMatchObject({ status: 0, stderr: expect.stringContaining('in place') });
    expect(snapshot(box.path('remote/tree'))).toEqual(snapshot(box.path('home/tree')));
  });

  test('a verified upload of mixed sizes is killed twice, and run again', async () => {
    const { box, relay } = await withRelayedHost({}, {}, { roundTrip: 10 });
    useWay(box, way);
    const sizes = [0, 900, 70_000, 300_000, 3 * MIB];
    for (let index = 0; index < 20; index++) box.write(`home/tree/f${index}`, noise(sizes[index % 5], index));
    const args = ['put', '-r', '--verify', 'tree', 'web:'];
    for (const bytes of [5 * MIB, 3 * MIB]) {
      relay.stallAfter(bytes);
      const killed = box.launch(args);
      await until(() => relay.isStalled);
      killed.stop();
      await killed.ended;
      relay.cut();
    }
    const result = await box.sshdeck(...args);
    expect(result, result.stderr).toMatchObject({ status: 0 });
    expect(snapshot(box.path('remote/tree'))).toEqual(snapshot(box.path('home/tree')));
  });
});
