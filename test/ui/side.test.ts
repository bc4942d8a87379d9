import { expect, test } from 'vitest';
import { deferred } from '../../src/base/async';
import { LOCAL } from '../../src/files/site';
import { FilesSide } from '../../src/ui/files/side';

test('a change that is made while the folder is being listed again is shown', async () => {
  const names = ['old'];
  let slowness = { read: deferred(), answered: Promise.resolve() };
  const fs = {
    connect: async () => {},
    resolve: async (path) => Buffer.from(path),
    freeSpace: async () => undefined,
    async *list() {
      const batch = names.map((name) => ({ name: Buffer.from(name), kind: 'file', size: 0, mtime: 0 }));
      slowness.read.resolve();
      await slowness.answered;
      yield batch;
    },
  };
  const side = new FilesSide({ hold: (site) => ({ site, fs, release() {} }) }, () => {});
  await side.visit(LOCAL, '/folder');

  const answer = deferred();
  slowness = { read: deferred(), answered: answer.promise };
  const first = side.reload();
  await slowness.read.promise;
  names.push('new');
  const second = side.reload(Buffer.from('new'));
  answer.resolve();
  await Promise.all([first, second]);
  expect([side.total, side.current.key]).toEqual([2, 'new']);
});
