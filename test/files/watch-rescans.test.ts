// A watch finds by itself what the system's events miss.
import { chmodSync, linkSync, rmSync, utimesSync } from 'node:fs';
import { expect, test } from 'vitest';
import { until } from '../support';
import { withShell } from '../support/server-tools';
import { watching } from './watching';

/** Makes changes while the watch is stopped, behind more events than inotify's queue holds. */
function whileEventsAreLost({ box, running, path }, change) {
  const limit = Number(box.read('/proc/sys/fs/inotify/max_queued_events'));
  running.child.kill('SIGSTOP');
  // The kernel merges an event with the one before it, so two names take turns.
  for (let index = 0; index < limit + 1000; index++) box.append(path(`a/${index % 2}.o`), 'x');
  change();
  running.child.kill('SIGCONT');
}

test('what changes amid a flood of ignored files arrives', async () => {
  const watch = await watching(['--delete', '--exclude', '*.o']);
  const { box, path } = watch;
  whileEventsAreLost(watch, () => {
    box.write(path('index'), 'saved');
    box.write(path('new/file'), 'x');
    rmSync(path('z'), { recursive: true });
  });
  await expect.poll(() => box.list('remote/site')).toEqual(['a', 'index', 'new']);
  await until(() => box.read('remote/site/index') === 'saved');
  expect(box.list('remote/site/a')).toEqual(['b', 'one']);
});

test('a rule whose event was lost holds in the folders below it', async () => {
  const watch = await watching(['--gitignore', '--exclude', '*.o'], (box) =>
    box.write('home/site/a/b/.gitignore', '*.log\n'),
  );
  const { box, path } = watch;
  watch.running.child.kill('SIGSTOP');
  // This event gets through, and has all of the folder compared before any rescan.
  chmodSync(path('a'), 0o750);
  whileEventsAreLost(watch, () => {
    box.write(path('a/.gitignore'), 'token\n');
    for (const name of ['a/b/token', 'a/b/zz']) box.write(path(name), 'x');
  });
  await until(() => box.exists('remote/site/a/b/zz'));
  expect(box.exists('remote/site/a/b/token')).toBe(false);
});

test('a change that sends no event is found, even with the same size and time', async () => {
  const { box, running, settles } = await watching([], (box) => {
    linkSync(box.path('home/site/index'), box.path('home/outside'));
    utimesSync(box.path('home/outside'), 1e9, 1e9);
  });
  box.write('sftp.log', '');
  utimesSync(box.write('home/outside', 'INDEX'), 1e9, 1e9);
  await settles();
  expect(box.read('sftp.log')).not.toMatch(/opendir|three/);
  expect(running.stderr).not.toContain('sshdeck:');
});

test("past the system's limit on watched folders it says so, and changes still arrive", async ({ skip }) => {
  const { box } = await withShell();
  for (const name of ['a/one', 'b/two', 'c/three']) box.write(`home/site/${name}`, name);
  // The limit is lowered in a user namespace, and holds only there.
  const script = 'echo 1 >/proc/sys/user/max_inotify_watches && exec "$@"';
  const limited = ['--map-current-user', '--keep-caps', 'sh', '-c', script, 'sh'];
  if ((await box.run('unshare', [...limited, 'true'])).status !== 0)
    skip('no user namespace can be made here');
  const running = box.launch(['sync', '--watch', 'site', 'web:site'], { prefix: ['unshare', ...limited] });
  await until(() => running.stderr.includes('Ctrl-C stops'));
  box.write('home/site/c/three', 'saved');
  await until(() => box.read('remote/site/c/three') === 'saved');
  expect(running.stderr.match(/limit on watched folders has been reached/g)).toHaveLength(1);
});
