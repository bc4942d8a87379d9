// Nothing is emptied or deleted until its replacement is whole, and what was private stays so.
import { chmodSync, statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { digest, MIB, noise, smallDisk, snapshot, until, withHost } from '../support';
import { failure } from './support';

describe('a full disk', () => {
  async function withDisk(options) {
    const { box } = await withHost();
    return { box, disk: smallDisk(box, options) };
  }

  test('with no free inode, it fails and the old file stays', async () => {
    const { box, disk } = await withDisk('size=1m,nr_inodes=2');
    box.write(`${disk}/f`, 'old');
    box.write('home/f', noise(2 * MIB));
    expect(await box.sshdeck('put', 'f', 'web:disk/f')).toMatchObject(failure('--inplace'));
    expect(await box.sshdeck('get', `web:${box.home}/f`, box.path('remote/disk/f'))).toMatchObject(
      failure('no space'),
    );
    expect(box.read(`${disk}/f`)).toBe('old');
  });

  test('with room for one copy, it names the cause and --inplace, which works', async () => {
    const { box, disk } = await withDisk('size=3m');
    const old = digest(box.write(`${disk}/f`, noise(2 * MIB, 1)));
    const file = box.write('home/f', noise(2 * MIB, 2));
    expect((await box.sshdeck('put', 'f', 'web:disk')).stderr).toMatch(/disk may be full.*--inplace/);
    expect(digest(`${disk}/f`)).toBe(old);
    expect((await box.sshdeck('put', '--inplace', 'f', 'web:disk')).status).toBe(0);
    expect(snapshot(disk)).toEqual({ f: digest(file) });
  });
});

describe('a file that is made private meanwhile stays private', () => {
  const partialSize = (box) => {
    const name = box.list('remote').find((entry) => entry.endsWith('.sshdeck-part'));
    return name ? statSync(box.path(`remote/${name}`)).size : 0;
  };

  test('the source, between a stopped copy and its resume', async () => {
    const { box } = await withHost();
    box.write('home/f', noise(8 * MIB), 0o644);
    const first = box.launch(['put', '-l', '2M', 'f', 'web:']);
    await until(() => partialSize(box) > 2 * MIB);
    first.child.kill('SIGINT');
    await first.ended;
    chmodSync(box.path('home/f'), 0o600);
    expect((await box.sshdeck('put', 'f', 'web:')).stderr).toContain('resuming');
    expect(statSync(box.path('remote/f')).mode & 0o777).toBe(0o600);
  });

  test('the target, during a long copy', async () => {
    const { box } = await withHost();
    box.write('home/f', noise(3 * MIB));
    box.write('remote/f', 'old', 0o644);
    const copy = box.launch(['put', '-l', '1M', 'f', 'web:']);
    await until(() => partialSize(box) > 0);
    chmodSync(box.path('remote/f'), 0o600);
    expect((await copy.ended).status).toBe(0);
    expect(statSync(box.path('remote/f')).mode & 0o777).toBe(0o600);
  });
});

test('a pipe in a tree is not written to, and waiting on a named one can be interrupted', async () => {
  const { box, sshd } = await withHost();
  for (const name of ['a', 'pipe']) box.write(`remote/tree/${name}`, name);
  box.tool('mkfifo', `${box.folder('home/tree')}/pipe`);
  expect(await box.sshdeck('get', '-r', 'web:tree', '.')).toMatchObject(failure('it is a pipe or a device'));
  expect(box.read('home/tree/a')).toBe('a');

  const { child, ended } = box.launch(['get', 'web:tree/a', 'tree/pipe']);
  const threads = () => box.list(`/proc/${child.pid}/task`);
  await until(() =>
    threads().some((id) => box.read(`/proc/${child.pid}/task/${id}/wchan`).includes('partner')),
  );
  child.kill('SIGINT');
  await ended;
  expect([child.signalCode, sshd.logins]).toEqual(['SIGINT', 2]);
});
