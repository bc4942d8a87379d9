// The old file stays until the new one is whole, whoever owns it and however full the disk is.
import { chmodSync, statSync, utimesSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import {
  digest,
  giveAway,
  MIB,
  need,
  noise,
  ORDINARY_ID,
  SFTP_SERVER,
  SHARED_GROUP,
  STRANGER_ID,
  smallDisk,
  snapshot,
  withHost,
} from '../support';
import { ROUTES, useWay, WAYS } from '../support/helpers';
import { failure } from './support';

describe.for(ROUTES)('$name', ({ way, copy, from, to, source, target }) => {
  async function start() {
    const { box } = await withHost();
    useWay(box, way);
    return { box, sync: () => box.sshdeck('sync', source('tree'), target('tree')) };
  }

  test('a file of a group that I am not in stays whole on a full disk', async () => {
    const { box } = await start();
    const disk = smallDisk(box, 'size=1m', `${to}/disk`);
    const file = box.write(`${disk}/f`, noise(100_000, 1), 0o640);
    giveAway(box, file, ORDINARY_ID, STRANGER_ID);
    box.write(`${disk}/filler`, noise(MIB - 102_400));
    const before = snapshot(disk);
    for (const size of [150_000, 2 * MIB]) {
      box.write(`${from}/f`, noise(size, 2));
      const result = await box.sshdeck(copy, source('f'), target('disk/f'));
      expect(result).toMatchObject({ status: 1, stderr: expect.stringMatching(/no space|disk may be full/) });
      expect([snapshot(disk), statSync(file).gid]).toEqual([before, STRANGER_ID]);
    }
  });

  test('a write in place makes sure of its room first, and says what state the file is in', async () => {
    const { box } = await start();
    const disk = smallDisk(box, 'size=1m', `${to}/disk`);
    const old = digest(box.write(`${disk}/f`, noise(100_000, 1)));
    box.write(`${from}/f`, noise(2 * MIB, 2));
    expect(await box.sshdeck(copy, '--inplace', source('f'), target('disk/f'))).toMatchObject(
      failure('the old file is unchanged'),
    );
    expect(snapshot(disk)).toEqual({ f: old });
  });

  test("root's file in my own folder is replaced, with a notice of its new owner", async () => {
    const { box, sync } = await start();
    box.write(`${from}/tree/f`, 'newer', 0o644);
    const file = giveAway(box, box.write(`${to}/tree/f`, 'old', 0o644), 0, 0);
    expect(await sync()).toMatchObject({
      status: 0,
      stderr: expect.stringMatching(/tree\/f.*(owner|belong)/),
    });
    expect([box.read(file), statSync(file).uid]).toEqual(['newer', ORDINARY_ID]);
    expect(await sync()).toMatchObject({ status: 0, stdout: '' });
  });

  test("another user's group-writable files settle", async () => {
    const { box, sync } = await start();
    for (let index = 0; index < 20; index++) {
      const file = box.write(`${from}/tree/f${index}`, 'newer');
      const old = box.write(`${to}/tree/f${index}`, 'old');
      for (const path of [file, old]) chmodSync(path, 0o664);
      utimesSync(file, 1e9, 1e9);
      giveAway(box, old, STRANGER_ID, SHARED_GROUP);
    }
    expect(await sync()).toMatchObject({ status: 0 });
    expect(snapshot(box.path(`${to}/tree`), true)).toEqual(snapshot(box.path(`${from}/tree`), true));
    expect(statSync(box.path(`${to}/tree/f0`)).gid).toBe(SHARED_GROUP);
    expect(await sync()).toMatchObject({ status: 0, stdout: '' });
  });

  test('100 files of 200 kB replace their like, with 5 MB free', async () => {
    const { box, sync } = await start();
    const disk = smallDisk(box, 'size=25000k', `${to}/tree`);
    for (let index = 0; index < 100; index++) {
      box.write(`${from}/tree/f${index}`, noise(200_000, index));
      utimesSync(box.write(`${disk}/f${index}`, noise(200_000, `old ${index}`)), 1e9, 1e9);
    }
    const result = await sync();
    expect(result, result.stderr).toMatchObject({ status: 0 });
    expect(snapshot(disk)).toEqual(snapshot(box.path(`${from}/tree`)));
  });
});

test.for(WAYS)('a rename that meets an I/O error fails, and nothing is written in place: %s', async (way) => {
  const calls = 'rename,renameat,renameat2';
  const badDisk = `${need('strace')} -f -qq -o /dev/null -e trace=${calls} -e inject=${calls}:error=EIO`;
  const run = `case $SSH_ORIGINAL_COMMAND in *sftp-server*) set -- ${SFTP_SERVER};; *) set -- sh -c "$SSH_ORIGINAL_COMMAND";; esac`;
  const { box } = await withHost({ config: [`ForceCommand ${run}; exec ${badDisk} "$@"`] });
  useWay(box, way);
  box.write('remote/f', 'old');
  box.write('home/f', 'new');
  expect(await box.sshdeck('put', 'f', 'web:')).toMatchObject(failure('rename to'));
  expect(box.read('remote/f')).toBe('old');
});
