// `put -` and `get --stdout`.
import { randomBytes } from 'node:crypto';
import { readFileSync, statSync } from 'node:fs';
import { expect, test } from 'vitest';
import { SSHDECK, until, withHost, withRelayedHost } from '../support';

const partials = (box) => box.list('remote').filter((name) => name.includes('sshdeck'));
const inShell = (box, line) =>
  box.run('bash', ['-c', `sshdeck() { ${process.execPath} ${SSHDECK} "$@"; }; ${line}`]);

async function startPiping(box) {
  box.write('remote/file', 'old', 0o640);
  const running = box.launch(['put', '-', 'web:file'], { input: null });
  running.child.stdin.write(randomBytes(3e6));
  await until(() => partials(box).some((name) => statSync(box.path(`remote/${name}`)).size > 1e6));
  return running;
}

test('stdin takes its name only once it has ended, with the old mode, and comes back whole on stdout', async () => {
  const { box } = await withHost();
  const running = await startPiping(box);
  expect(box.read('remote/file')).toBe('old');
  running.child.stdin.end('tail');
  expect((await running.ended).status).toBe(0);
  const { size, mode } = statSync(box.path('remote/file'));
  expect([size, mode & 0o777, partials(box)]).toEqual([3e6 + 4, 0o640, []]);
  box.write('remote/more', 'more');
  const { status, bytes, stderr } = await box.sshdeck('get', '--stdout', 'web:file', 'web:mor*');
  const expected = Buffer.concat([readFileSync(box.path('remote/file')), Buffer.from('more')]);
  expect([status, stderr, bytes.equals(expected)]).toEqual([0, '', true]);
});

test.each([
  ['Ctrl-C, which ends the writer too', 130, ({ child }) => child.kill('SIGINT') && child.stdin.end()],
  ['a lost link', 1, ({ child }, relay) => [relay.cut(), child.stdin.end('more')]],
])('after %s, the old file stays and nothing is left', async (_, status, stop) => {
  const { box, relay } = await withRelayedHost();
  const running = await startPiping(box);
  stop(running, relay);
  const { status: given, stderr } = await running.ended;
  expect([given, box.read('remote/file'), partials(box)]).toEqual([status, 'old', []]);
  expect(stderr).not.toContain('again to resume');
});

test('each way of naming a pipe works, and a file called - stays a file', async () => {
  const { box } = await withHost();
  const { status } = await inShell(
    box,
    `set -e; echo a | sshdeck put /dev/stdin web:a; sshdeck put <(echo b) web:b; sshdeck put - web:empty </dev/null
    echo c | sshdeck put --inplace --backup-dir old - web:b`,
  );
  const contents = ['a', 'old/b', 'empty', 'b'].map((name) => box.read(`remote/${name}`));
  expect([status, contents]).toEqual([0, ['a\n', 'b\n', '', 'c\n']]);
  expect((await box.sshdeck('get', 'web:a', '-')).stderr).toContain('use --stdout');
  expect((await box.launch(['put', '-', 'web:copy'], { input: 'not this' }).ended).stderr).toContain(
    'file called',
  );
  expect([box.read('home/-'), box.read('remote/copy')]).toEqual(['a\n', 'a\n']);
});

test('what a pipe cannot do is refused, and a reader may leave early', async () => {
  const { box } = await withHost();
  box.write('remote/folder/big', randomBytes(5e6));
  const statuses = {
    'put - web:': 2,
    'put - web:folder': 1,
    'put --verify - web:x': 2,
    'put - web:x </': 2,
    'get --stdout --json web:folder/big': 2,
    'get --stdout web:absent web:folder/big': 1,
  };
  for (const [line, status] of Object.entries(statuses))
    expect(await inShell(box, `sshdeck ${line}`), line).toMatchObject({ status, stdout: '' });
  const early = await inShell(
    box,
    'set -o pipefail; sshdeck get --stdout web:folder/big | head -c 1 >/dev/null',
  );
  expect([early.status, early.stderr, box.list('remote')]).toEqual([141, '', ['folder']]);
});

test('output that a disk has no room for is a failure that says so', async () => {
  const { box } = await withHost();
  box.write('remote/file', 'x'.repeat(3000));
  for (const [line, status] of [
    ['get --stdout web:file', 1],
    ['web cat file', 255],
  ]) {
    const ended = await inShell(box, `trap '' XFSZ; ulimit -f 1; sshdeck ${line} >out`);
    expect(ended, line).toMatchObject({
      status,
      stderr: expect.stringMatching(/write stdout: file too large/),
    });
  }
});
