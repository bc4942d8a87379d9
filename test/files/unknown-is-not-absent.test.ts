// What could not be examined is not taken for gone, and what could not be done is not reported as done.
import { chmodSync, lstatSync, utimesSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { becomeRoot, deadMount, need, SFTP_SERVER, setLabel, snapshot, withHost } from '../support';
import { ROUTES, useWay } from '../support/helpers';
import { replacing, withShell } from '../support/server-tools';
import { failure } from './support';

test.for(ROUTES)('a dead mount in the source keeps its copy, as with rsync: $name', async (route) => {
  const { box } = await withHost();
  useWay(box, route.way);
  box.write(`${route.from}/data/notes`, 'notes');
  deadMount(box, `${route.from}/data/nas`);
  for (const copy of ['backup', 'by-rsync']) box.write(`${route.to}/${copy}/nas/photo`, 'the only copy');
  const ends = (copy) => [route.source('data/'), route.target(copy)];
  expect(await box.sshdeck('sync', '--delete', ...ends('backup'))).toMatchObject(failure('data/nas'));
  expect((await box.run('rsync', ['-a', '--delete', ...ends('by-rsync')])).status).not.toBe(0);
  expect(box.read(`${route.to}/backup/nas/photo`)).toBe('the only copy');
  expect(snapshot(box.path(`${route.to}/backup`))).toEqual(snapshot(box.path(`${route.to}/by-rsync`)));
});

describe('a file with an ACL', () => {
  async function withAcl(profile) {
    const { box } = await withShell(profile);
    const file = box.write('remote/f', 'old');
    box.write('home/f', 'new');
    box.tool('setfacl', '-m', 'u:4242:rw', file);
    const acl = () => box.tool('getfacl', '-n', file);
    return { box, acl, before: acl() };
  }

  test('keeps it where the shell takes seven seconds to start', async () => {
    const { box, acl, before } = await withAcl(() => 'sleep 7');
    expect(await box.sshdeck('put', 'f', 'web:')).toMatchObject({ status: 0 });
    expect([box.read('remote/f'), acl()]).toEqual(['new', before]);
  });

  test('is left as it is where the helper dies each time', async () => {
    const diesOnceStarted = 'case $* in *hexversion*) exit 0;; esac; read -r line; exit 1';
    const { box, acl, before } = await withAcl((box) => replacing(box, 'python3', diesOnceStarted));
    expect(await box.sshdeck('put', 'f', 'web:')).toMatchObject(failure('the helper ended; use --inplace'));
    expect([box.list('remote'), box.read('remote/f'), acl()]).toEqual([['f'], 'old', before]);
  });
});

// SFTP alone has no means to read a label.
test.for(
  ROUTES.flatMap((route) =>
    route.way === 'the helper' ? [9, 40].map((count) => ({ count, ...route })) : [],
  ),
)('$count replaced files keep their security label: $name', async ({ count, ...route }) => {
  becomeRoot('setting a security label');
  const { box } = await withHost();
  const label = 'system_u:object_r:httpd_sys_content_t:s0';
  const targets = Array.from({ length: count }, (_, index) => {
    box.write(`${route.from}/tree/f${index}`, 'new');
    return box.write(`${route.to}/tree/f${index}`, 'old');
  });
  for (const target of targets) setLabel(box, target, label);
  const result = await box.sshdeck(route.copy, '-r', route.source('tree'), route.target('.'));
  expect(result, result.stderr).toMatchObject({ status: 0 });
  expect(box.read(targets[0])).toBe('new');
  expect(box.tool('getfattr', '--only-values', '-n', 'security.selinux', ...targets)).toBe(
    label.repeat(count),
  );
});

test.for(ROUTES)('a dry run writes nothing, even where modes differ: $name', async (route) => {
  const { box } = await withHost();
  useWay(box, route.way);
  for (const side of ['home', 'remote'])
    for (const name of ['f', 'sub/g']) utimesSync(box.write(`${side}/tree/${name}`, 'same'), 1e9, 1e9);
  for (const name of ['', 'f', 'sub']) chmodSync(box.path(`${route.from}/tree/${name}`), 0o750);
  // A marker that came and went would show in its folder's times, and a chmod in the time of the last change.
  const state = () =>
    ['home', 'remote'].flatMap((side) =>
      ['', ...Object.keys(snapshot(box.path(`${side}/tree`)))].map((name) => {
        const { mode, ctimeNs } = lstatSync(box.path(`${side}/tree/${name}`), { bigint: true });
        return [name, mode, ctimeNs];
      }),
    );
  const before = state();
  const flags = ['--dry-run', '--delete', '--backup-dir', 'kept'];
  const result = await box.sshdeck('sync', ...flags, route.source('tree'), route.target('tree'));
  expect(result).toMatchObject({ status: 0, stdout: expect.stringContaining('~ f\n') });
  expect(state()).toEqual(before);
});

describe('a server that ignores times', () => {
  /** It answers "done" to every change of times, as gateways to cloud storage do. */
  function ignoringTimes() {
    const filter = [
      'import os, struct, subprocess, sys',
      `server = subprocess.Popen(["${SFTP_SERVER}"], stdin=subprocess.PIPE, bufsize=0)`,
      'for head in iter(lambda: sys.stdin.buffer.read(4), b""):',
      '    body = bytearray(sys.stdin.buffer.read(struct.unpack(">I", head)[0]))',
      '    if body[0] in (9, 10): body[12 + struct.unpack(">I", body[5:9])[0]] &= ~8',
      '    server.stdin.write(head + body)',
    ];
    return `${filter.join('\n')}\n`;
  }

  test('is named once, with --checksum, which settles', async () => {
    const { box } = await withHost({ config: [`ForceCommand exec ${need('python3')} -I .filter.py`] });
    box.write('remote/.filter.py', ignoringTimes());
    for (let index = 0; index < 20; index++) utimesSync(box.write(`home/tree/f${index}`, 'text'), 1e9, 1e9);
    const first = await box.sshdeck('sync', 'tree', 'web:tree');
    expect(first.status).toBe(0);
    expect(first.stderr.match(/web does not keep the times.*--checksum/g)).toHaveLength(1);
    const inode = lstatSync(box.path('remote/tree/f0')).ino;
    expect(await box.sshdeck('sync', '--checksum', 'tree', 'web:tree')).toMatchObject({
      status: 0,
      stdout: '',
    });
    expect(lstatSync(box.path('remote/tree/f0')).ino).toBe(inode);
  });
});
