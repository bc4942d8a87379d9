// The same batches go through OpenSSH's sftp and through sshdeck's, and must do and print the same.
import { lutimesSync, rmSync, statSync, symlinkSync, utimesSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { escapeWord, parseLine, splitWords, unescapeWord } from '../../src/cli/sftp/words';
import {
  digest,
  MIB,
  noise,
  SFTP_SERVER,
  sandbox,
  snapshot,
  Terminal,
  until,
  withHost,
  withRelayedHost,
  writeNoise,
} from '../support';

const [UID, GID] = [process.getuid(), process.getgid()];
const BIG = noise(300_000);

function populate(box) {
  for (const root of ['remote', 'work']) {
    for (const name of box.list(root)) rmSync(box.path(`${root}/${name}`), { recursive: true });
    const files = {
      'a.txt': 'alpha',
      'b.txt': 'be',
      '.hidden': 'h',
      'sp ace': 'spaces!',
      'st*r': 'star',
      "it's": 'q',
      'dir/in': 'inner text',
      'dir/sub/deep': 'd',
      big: BIG,
      part: BIG.subarray(0, 1000),
    };
    for (const [index, [name, content]] of Object.entries(files).entries()) {
      utimesSync(box.write(`${root}/${name}`, content, index === 1 ? 0o444 : 0o644), 1e9, 1e9 + index * 1e5);
    }
    box.write(`${root}/only-${root}`, `on ${root} alone`, 0o755);
    symlinkSync('in', box.path(`${root}/dir/link`));
    for (const [index, name] of [`only-${root}`, 'dir/link', 'dir/sub', 'dir', '.'].entries())
      lutimesSync(box.path(`${root}/${name}`), 9e8, 9e8 + index * 1e5);
  }
}

/** Each is run with a - in front of every line, and then as it is, to compare where it stops. */
const BATCHES = {
  'cd, pwd, lcd, lpwd and their aliases':
    'pwd\ncd dir\npwd\nchdir sub/..\npwd\ncd\npwd\nlpwd\nlcd dir\nlpwd\nlchdir\nlpwd\ncd a.txt\ncd absent\nlcd absent',
  'ls and its flags':
    'ls\nls -1\nls -1a\nls -1r\nls -1t\nls -1S dir\nls -l\nls -l dir\nls -lh\ndir dir\nls dir/\nls -1 *.txt\nls *.txt\nls -l ?.txt\nls -1 d*\nls -1 [ad]*\nls -1 {a,b}.txt\nls -1 REMOTE/dir\nls -1 a.txt\nls absent\nls no*\nls -z',
  get: 'get only-remote\nget a.txt renamed\nget b.txt was-read-only\nmget *.txt dir\nget -p big dir/kept\nget -f dir/link\nget absent\nget *.txt big\nget dir\nget',
  'get -r': 'get -r dir copy\nget -R dir copy\nget -rp dir/sub kept',
  put: 'put only-work\nput a.txt renamed\nput b.txt read-only\nmput *.txt dir\nput -P big dir/kept\nput -f dir/link\nput absent\nput *.txt big\nput a.txt absent/x\nput dir',
  'put -r': 'put -r dir copy\nput -R dir copy\nput -rp dir/sub kept',
  'reget and reput':
    'reget big part\nreget big part\nget -a big fresh\nreput big part\nreget a.txt big\nreput big part\nreput big absent',
  'mkdir, rmdir, rm and lmkdir':
    'mkdir new\nlmkdir new\nmkdir gone\nrmdir gone\nrm *.txt\nrm dir/link\nrmdir dir\nrm dir\nrm absent\nmkdir new\nlmkdir new',
  'rename, ln, symlink and copy':
    'rename a.txt moved\nrename moved part\nln big hard\nln -s big soft\nsymlink ../big dir/up\ncopy big twin\ncp b.txt triplet\nrename -l big twin\ncopy dir x\nln -s big soft\nrename big',
  'chmod, chown, chgrp and lumask': `chmod 600 *.txt\nchown ${UID} big\nchgrp ${GID} big\nchown -h ${UID} dir/link\nlumask 77\nget only-remote\nchmod 600 absent\nchmod u+x big\nchown root big\nlumask`,
  'quoting, escapes and comments': String.raw`# a comment

get "sp ace" 'one two'
get sp\ ace three#comment
get st\*r four
get "st*r" five
get "it's" si\'x
  @put "sp ace" "a \"b\""
mkdir "x#y"
@-rm absent
-@rm absent
GET a.txt upper
get "unclosed`,
  'version, progress, lls and !':
    'version\nprogress\nprogress\nlls dir\n!echo hello >made; echo there\n!false\nnonsense',
  ...Object.fromEntries(['bye', 'exit', 'quit'].map((word) => [word, `pwd\n${word}\nmkdir never`])),
};

async function compare(box, args, input = '', tidy = (text) => text) {
  const outcomes = [];
  for (const launch of [
    (options) => box.start('sftp', args, options),
    (options) => box.launch(['sftp', ...args], options),
  ]) {
    populate(box);
    const { status, stdout, stderr } = await launch({
      input: input.replaceAll('REMOTE', box.remote),
      cwd: box.path('work'),
    }).ended;
    const kept = ['remote/dir/kept', 'work/dir/kept', 'remote/kept', 'work/kept']
      .filter((name) => box.exists(name))
      .map((name) => statSync(box.path(name)).mtimeMs);
    outcomes.push({
      stderr,
      result: {
        status,
        stdout: tidy(stdout).split('\n'),
        kept,
        remote: snapshot(box.remote, true),
        local: snapshot(box.path('work'), true),
      },
    });
  }
  expect(outcomes[1].result, outcomes[1].stderr).toEqual(outcomes[0].result);
}

describe.each([
  ['with -D', async (box = sandbox()) => ({ box, target: ['-D', `${SFTP_SERVER} -d ${box.remote}`] })],
  ['over sshd', async () => ({ box: (await withHost()).box, target: ['web'] })],
])('%s', (_, setUp) => {
  test.each(Object.entries(BATCHES))('%s', async (_, batch) => {
    const { box, target } = await setUp();
    await compare(box, ['-b', '-', ...target], batch.replace(/^/gm, '-'));
    await compare(box, ['-b', box.write('batch', batch.replaceAll('REMOTE', box.remote)), ...target]);
  });

  test('a batch with CRLF line endings', async () => {
    const { box, target } = await setUp();
    await compare(box, ['-b', box.write('batch', 'pwd\r\n\r\nget a.txt x\r\n@ls dir\r\n'), ...target]);
  });

  test('df, whose figures change from one moment to the next', async () => {
    const { box, target } = await setUp();
    const shape = (text) =>
      text.replace(/^[ \d.KMGTB%]+$/gm, (line) => `${line.length} ${line.trim().split(' ')[0]}`);
    await compare(box, ['-b', '-', ...target], 'df\ndf -h dir\ndf -i\ndf absent', shape);
  });

  test('on plain stdin it says more, and goes on after a failure', async () => {
    const { box, target } = await setUp();
    const commands =
      'rm absent\nget a.txt x\nget *.txt dir\nput only-work\nput big dir\nreget big part\nreput big part\nget -r dir/sub\nput -r dir/sub\nchmod 600 big\nrm big\n';
    await compare(box, target, commands);
    await compare(box, ['-q', ...target], commands);
    await compare(box, ['-N', '-b', '-', ...target], commands.replace(/^/gm, '-'));
  });
});

test('destinations and flags mean what they mean to sftp', async () => {
  const { box, sshd } = await withHost();
  const address = 'tester@127.0.0.1';
  const cases = [
    [['web:dir'], 'pwd'],
    [['web:only-remote']],
    [['-p', 'web:*.txt', 'dir']],
    [['web:absent']],
    [['-r', '-q', `sftp://${address}:${sshd.port}/dir/sub`, 'copy']],
    [
      [
        '-4',
        '-C',
        '-c',
        'aes256-ctr',
        '-P',
        `${sshd.port}`,
        '-i',
        box.path('home/.ssh/id_ed25519'),
        '-F',
        '/dev/null',
        '-oBatchMode=yes',
        address,
      ],
      'pwd',
    ],
    [['-a', '-f', '-B', '1000', '-R', '2', '-X', 'nrequests=3', '-l', '90000', 'web'], 'get big part'],
    [['-A', '-J', 'web', '-s', SFTP_SERVER, '-P', `${sshd.port}`, address], 'pwd'],
    [['-S', 'ssh', 'web'], 'get only-remote'],
    [['-6', '-b', '-', 'web'], 'pwd'],
  ];
  for (const [args, input] of cases) await compare(box, args, input);
});

// OpenSSH 9.2 prints names here, against its own manual.
test('ls -n gives owners as numbers', async () => {
  const { box } = await withHost();
  box.write('remote/file', '');
  expect((await box.launch(['sftp', 'web'], { input: '@ls -n' }).ended).stdout).toMatch(
    new RegExp(`^-rw------- +\\? ${UID} +${GID} +0 .* file\n$`),
  );
});

test.each(['help', '?'])('%s lists every command', async (word) => {
  const box = sandbox();
  const names = (text) => text.match(/^[a-z]+/gm).filter((name) => name !== 'sftp');
  const [theirs, ours] = [
    await box.run('sftp', ['-D', SFTP_SERVER], { input: word }),
    await box.launch(['sftp', '-D', SFTP_SERVER], { input: word }).ended,
  ];
  for (const name of names(theirs.stdout)) expect(ours.stdout).toContain(name);
});

test.each([
  ['reget big part', 'work'],
  ['reput big part', 'remote'],
])('%s refuses a partial file that is plainly something else', async (input, side) => {
  const { box } = await withHost();
  populate(box);
  box.write(`${side}/part`, 'something else');
  const result = await box.launch(['sftp', '-b', '-', 'web'], { input, cwd: box.path('work') }).ended;
  expect([result.status, result.stderr.includes('does not match'), box.read(`${side}/part`)]).toEqual([
    1,
    true,
    'something else',
  ]);
});

test.each([
  ['get', 'remote', 'home'],
  ['put', 'home', 'remote'],
])("after kill -9 of a %s, OpenSSH's own resume gives the right file", async (command, from, to) => {
  const { box, relay } = await withRelayedHost({}, {}, { roundTrip: 10 });
  const source = writeNoise(box.path(`${from}/file`), 24 * MIB);
  relay.stallAfter(12 * MIB);
  const running = box.launch(['sftp', '-b', '-', 'web'], { input: `${command} file` });
  await until(
    () => relay.isStalled && box.exists(`${to}/file`) && statSync(box.path(`${to}/file`)).size > MIB,
  );
  running.stop();
  relay.cut();
  expect((await box.run('sftp', ['-b', '-', 'web'], { input: `re${command} file` })).status).toBe(0);
  expect(digest(box.path(`${to}/file`))).toBe(digest(source));
});

test('the prompt completes commands and both kinds of path, and has a history', async () => {
  const { box } = await withHost();
  box.write('remote/far away/report', 'text');
  box.folder('home/nearby');
  const terminal = await new Terminal(box).sshdeck('sftp', 'web');
  await terminal.sees('sftp>');
  for (const [keys, line] of [
    ['reg', 'reget'],
    ['far', 'reget far\\ away/'],
    ['r', 'away/report'],
    ['nea', 'report nearby/'],
  ]) {
    terminal.type(keys);
    await terminal.sees(new RegExp(`${keys}\\n`));
    terminal.press('Tab');
    await terminal.sees(line);
  }
  terminal.press('Enter');
  await terminal.sees(/copied 1 file.*\nsftp>/);
  terminal.press('Up');
  await terminal.sees(/copied 1 file.*\nsftp> reget far/);
  terminal.press('C-c', 'C-d');
  await terminal.sees('status 0');
  expect(box.read('home/nearby/report')).toBe('text');
});

test('any name survives escaping, and any line splits or is refused', () => {
  const text = fc.string({ unit: fc.constantFrom(...'ab \t"\'\\#*?[-@!\xe9') });
  fc.assert(
    fc.property(fc.array(text.filter(Boolean)), text, (names, line) => {
      expect(splitWords(names.map(escapeWord).join(' ')).words.map(unescapeWord)).toEqual(names);
      expect(splitWords(parseLine(line).command, true).words.length).toBeLessThanOrEqual(line.length);
    }),
  );
});
