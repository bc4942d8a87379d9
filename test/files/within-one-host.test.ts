// A copy from one place on a host to another is made there.
import { expect, test } from 'vitest';
import { MIB, noise, SFTP_SERVER, snapshot, withRelayedHost } from '../support';
import { useWay, WAYS } from '../support/helpers';

async function copyWithin(way, serverOptions = {}) {
  const { box, relay } = await withRelayedHost(serverOptions);
  useWay(box, way);
  const sizes = [12 * MIB + 1, 3 * MIB, 300_000, 300_000, 300_000, 10];
  for (const [index, size] of sizes.entries()) box.write(`remote/tree/f${index}`, noise(size, index));
  box.write('remote/copy/f1', noise(2 * MIB, 'old'));
  const result = await box.sshdeck('sync', 'web:tree', 'web:copy');
  expect(result, result.stderr).toMatchObject({ status: 0 });
  expect(snapshot(box.path('remote/copy'))).toEqual(snapshot(box.path('remote/tree')));
  return relay.total;
}

test.for(WAYS)('its bytes do not cross the link: %s', async (way) => {
  expect(await copyWithin(way)).toBeLessThan(250_000);
});

test('where SFTP may not copy and no command may be run, they go there and back', async () => {
  const total = await copyWithin('SFTP alone', { sftp: `${SFTP_SERVER} -P copy-data` });
  expect(total).toBeGreaterThan(2 * 15 * MIB);
});
