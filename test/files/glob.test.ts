// Expanding a pattern where folders cannot be listed, or hold too much.
import { expect, test } from 'vitest';
import { expandGlob } from '../../src/files/glob';
import { STATUS } from '../../src/sftp/codec';
import { sandbox } from '../support';
import { faultyServer, refusal } from '../support/faulty-sftp';

/** It has the file `plain`, and `a/f` and `b/f`. Requests about the paths in `refused` get that code. */
function server(refused, code) {
  const box = sandbox();
  for (const path of ['plain', 'a/f', 'b/f']) box.write(`remote/${path}`, '');
  const fs = faultyServer(box.remote, (name, request) =>
    ['opendir', 'lstat'].includes(name) && refused.includes(`${request.bytes()}`) ? refusal(code) : undefined,
  );
  return async (pattern) => (await expandGlob(fs, Buffer.from(pattern))).map(String);
}

test.for(['/*/f*', '/*/f'])('%s fails if a folder gives an error, and does not leave it out', (pattern) =>
  expect(server(['/b', '/b/f'], STATUS.failure)(pattern)).rejects.toThrow('faulty:/b'),
);

test.for(['/*/f*', '/*/f'])('%s passes over files and closed folders, as a shell does', async (pattern) =>
  expect(await server(['/b', '/b/f'], STATUS.denied)(pattern)).toEqual(['/a/f']),
);

test('it stops listing as soon as there are too many matches', async () => {
  let batches = 0;
  const entries = (length) => Array.from({ length }, (_, index) => ({ name: Buffer.from(`${index}`) }));
  const batch = entries(100_000);
  const fs = {
    resolve: async (path) => path,
    async *list(folder) {
      if (folder.length === 1) return yield entries(3);
      for (let count = 0; count < 9; count++, batches++) yield batch;
    },
  };
  await expect(expandGlob(fs, Buffer.from('/*/*'))).rejects.toThrow('it matches over 1000000 paths');
  expect(batches).toBeLessThan(14);
});
