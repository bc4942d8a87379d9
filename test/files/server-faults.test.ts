// Faults that no real server gives on demand.
import { appendFileSync, rmSync, symlinkSync, utimesSync } from 'node:fs';
import { expect, test } from 'vitest';
import { pathKey } from '../../src/base/byte-path';
import { listAll } from '../../src/files/file-system';
import { Job } from '../../src/files/job';
import { LocalFileSystem } from '../../src/files/local/local';
import { ResumeStore } from '../../src/files/resume/store';
import { planSync, syncJob } from '../../src/files/sync';
import { WireWriter } from '../../src/net/wire';
import { OPEN, readAttributes, STATUS } from '../../src/sftp/codec';
import { digest, MIB, never, noise, sandbox, snapshot, writeNoise } from '../support';
import { faultyServer, refusal } from '../support/faulty-sftp';
import { makeTree } from './support';

function setUp(fault, options) {
  const box = sandbox();
  const remote = faultyServer(box.remote, (...args) => fault(box, ...args), options);
  box.cleanups.push(() => remote.close());
  const local = new LocalFileSystem(box.home);
  const run = async (from, to, source, target, spec) => {
    const whole = {
      sources: [Buffer.from(source)],
      target: Buffer.from(target),
      recursive: true,
      clash: 'overwrite',
      ...spec,
    };
    const job = new Job(from, to, whole, { store: new ResumeStore(box.path('state')) });
    await job.run(never);
    return job.failures.map(({ message }) => message);
  };
  return {
    box,
    remote,
    local,
    get: (path, spec) => run(remote, local, path, box.folder('got'), spec),
    sync: async (path, target) => {
      const ends = [
        { fs: local, path: Buffer.from(box.path(path)) },
        { fs: remote, path: Buffer.from(target) },
      ];
      const plan = await planSync(...ends, { delete: true }, never);
      const job = new Job(local, remote, syncJob(plan), {});
      await job.run(never, plan);
      return { steps: plan.steps.length, failures: [...plan.problems, ...job.failures] };
    },
    put: (path, spec) => run(local, remote, box.path(path), '/', spec),
  };
}

const withSize = (size) => (_, name, __, answer) =>
  name.endsWith('stat') && answer().attributes.mode >> 15
    ? { type: 'attrs', attributes: { ...answer().attributes, size } }
    : undefined;

test.each([
  [
    'answers a read with less, out of order',
    (_, name, request, answer) =>
      name === 'read'
        ? answer(
            new WireWriter()
              .bytes(request.bytes())
              .uint64(request.uint64())
              .uint32(Math.min(5000, request.uint32()))
              .finish(),
          )
        : undefined,
  ],
  ['states a size of 0', withSize(0)],
  ['states too large a size', withSize(50 * MIB)],
  ['fails a stat after open', (_, name) => (name === 'fstat' ? refusal() : undefined)],
  [
    'deletes a file once it is opened',
    (box, name, _, answer) => (name === 'open' ? [answer(), rmSync(box.path('remote/file'))][0] : undefined),
  ],
])('an exact copy comes from a server that %s', async (_, fault) => {
  const { box, get } = setUp(fault, { reversed: true });
  const expected = digest(writeNoise(box.path('remote/file'), MIB + 77));
  expect(await get('/file')).toEqual([]);
  expect(snapshot(box.path('got'))).toEqual({ file: expected });
});

test.for(['failure', 'denied'])(
  'a server that refuses a second open file with "%s" is slower, and exact',
  async (status) => {
    let open = 0;
    const { box, get, put } = setUp((_, name, __, answer) => {
      if (name === 'close') open--;
      if (name !== 'open' && name !== 'opendir') return undefined;
      return open > 0 ? refusal(STATUS[status]) : [answer(), open++][0];
    });
    makeTree(box, 'tree');
    expect([await put('tree'), await get('/tree')]).toEqual([[], []]);
    expect(snapshot(box.path('got/tree'))).toEqual(snapshot(box.path('tree')));
  },
);

test('a server that takes each upload away gets one file, in place', async () => {
  const collected = [];
  const { box, put } = setUp((box, name) => {
    if (name !== 'close') return;
    for (const file of box.list('remote')) collected.push([file, box.read(`remote/${file}`)]);
    for (const file of box.list('remote')) rmSync(box.path(`remote/${file}`));
  });
  box.write('report', 'content');
  expect([await put('report', { inPlace: true }), collected]).toEqual([[], [['report', 'content']]]);
});

test('sync makes a new folder on a server that answers a vague failure for a missing path', async () => {
  const { box, sync } = setUp((box, name, request) =>
    /^l?stat$/.test(name) && !box.exists(`remote${request.bytes()}`) ? refusal() : undefined,
  );
  box.write('tree/sub/file', 'content');
  expect(await sync('tree', '/new')).toEqual({ steps: 2, failures: [] });
  expect(snapshot(box.path('remote/new'))).toEqual(snapshot(box.path('tree')));
});

test('sync settles on a server that refuses chmod and allows times', async () => {
  const { box, sync } = setUp((_, name, request) => {
    if (!name.endsWith('setstat')) return undefined;
    request.bytes();
    return readAttributes(request).mode === undefined ? undefined : refusal(STATUS.denied);
  });
  utimesSync(box.write('tree/file', 'content', 0o444), 1e9, 1e9);
  expect([await sync('tree', '/new'), await sync('tree', '/new')]).toEqual([
    { steps: 1, failures: [] },
    { steps: 0, failures: [] },
  ]);
});

test('a server of SFTP version 2 takes and gives a tree', async () => {
  const { box, get, put } = setUp(() => {}, { version: 2 });
  makeTree(box, 'tree', 3);
  expect([await put('tree'), await get('/tree')]).toEqual([[], []]);
  expect(snapshot(box.path('got/tree'))).toEqual(snapshot(box.path('tree')));
});

test('an answer with no data is not taken for the end of the file', async () => {
  const { box, get } = setUp((_, name) => (name === 'read' ? { type: 'data', slices: [] } : undefined));
  box.write('remote/file', 'content');
  expect([await get('/file'), box.list('got')]).toEqual([[expect.stringContaining('sent no data')], []]);
});

test('a file that is rewritten while it is read does not replace a whole one', async () => {
  let reads = 0;
  const { box, get } = setUp((box, name) => {
    if (name === 'read' && ++reads === 3) utimesSync(box.write('remote/db', noise(MIB, 2)), 1e9, 1e9);
  });
  box.write('remote/db', noise(MIB, 1));
  box.write('got/db', 'yesterday');
  expect(await get('/db')).toEqual([expect.stringContaining('the old file was kept')]);
  expect([box.list('got'), box.read('got/db')]).toEqual([['db'], 'yesterday']);
});

test('a gateway that refuses read-write opens, and a rename only when it comes to it, takes the upload', async () => {
  const { box, put } = setUp((_, name, request) => {
    const path = name === 'open' || name === 'rename' ? pathKey(request.bytes()) : '';
    if (name === 'open' && (request.uint32() & 3) === (OPEN.read | OPEN.write))
      return refusal(STATUS.unsupported);
    return name === 'rename' && path.endsWith('part') ? refusal(STATUS.denied) : undefined;
  });
  box.write('file', 'content');
  expect(await put('file')).toEqual([]);
  expect([box.list('remote'), box.read('remote/file')]).toEqual([['file'], 'content']);
});

test('a failure at close fails the transfer, and the old file stays whole', async () => {
  const { box, put } = setUp((_, name, __, answer) =>
    name === 'close' ? answer() && refusal(STATUS.failure, 'Quota exceeded') : undefined,
  );
  box.write('remote/file', 'old');
  writeNoise(box.path('file'), MIB);
  expect(await put('file')).toEqual([expect.stringMatching(/^close .*: Quota exceeded$/)]);
  expect([box.list('remote'), box.read('remote/file')]).toEqual([['file'], 'old']);
});

test('after a full disk, resuming trusts what was confirmed and not the length', async () => {
  let [isFull, written] = [true, 0];
  const { box, put } = setUp((_, name, request) => {
    if (name !== 'write') return undefined;
    request.bytes();
    // Writes behind the refused one still land, and leave a hole.
    if (request.uint64() === 3 * MIB && isFull) return refusal(STATUS.failure, 'No space left on device');
    written += request.bytes().length;
    return undefined;
  });
  const expected = digest(writeNoise(box.path('file'), 5 * MIB));
  expect(await put('file')).toEqual([expect.stringContaining('No space left')]);
  [isFull, written] = [false, 0];
  expect(await put('file')).toEqual([]);
  expect([snapshot(box.remote), written, box.list('state/resume')]).toEqual([
    { file: expected },
    2 * MIB,
    [],
  ]);
});

test('a file that grows during the copy is read to its end, and the change is reported', async () => {
  let grown = false;
  const { box, get } = setUp((box, name) => {
    if (name === 'read' && !grown) appendFileSync(box.path('remote/log'), noise(100_000));
    grown ||= name === 'read';
  });
  box.write('remote/log', 'start');
  expect(await get('/log')).toEqual([expect.stringContaining('it changed while it was read')]);
  expect(digest(box.path('got/log'))).toBe(digest(box.path('remote/log')));
});

test('--verify catches a server that stores something else', async () => {
  const { box, put } = setUp((_, name, request, answer) =>
    name === 'write'
      ? answer(new WireWriter().bytes(request.bytes()).uint64(request.uint64()).bytes('CONTENT').finish())
      : undefined,
  );
  box.write('file', 'content');
  expect(await put('file', { verify: true })).toEqual([expect.stringContaining('checksum differs')]);
  expect(box.list('remote')).toEqual([]);
});

test('names from the server cannot lead outside the target', async () => {
  const entry = (name, mode) => ({
    name: Buffer.from(name),
    longName: Buffer.alloc(0),
    attributes: { mode, size: 4 },
  });
  const { box, get } = setUp((_, name, __, answer) => {
    const reply = name === 'readdir' ? answer() : undefined;
    if (!reply?.entries) return reply;
    return {
      ...reply,
      entries: [
        ...reply.entries,
        entry('../evil', 0o100644),
        entry('/evil', 0o100644),
        entry('trap', 0o40755),
      ],
    };
  });
  box.write('remote/evil', 'evil');
  box.write('remote/tree/good', 'good');
  symlinkSync(box.folder('outside'), box.path('remote/tree/trap'));
  expect(await get('/tree')).toEqual([
    expect.stringContaining('impossible name "../evil"'),
    expect.stringContaining('"/evil"'),
  ]);
  expect([Object.keys(snapshot(box.path('got'))), box.list('outside')]).toEqual([
    ['tree', 'tree/good', 'tree/trap'],
    [],
  ]);
});

test('a link from an earlier download is not written through', async () => {
  const { box, get } = setUp(() => {});
  symlinkSync(box.folder('outside'), `${box.folder('remote/tree')}/folder`);
  symlinkSync(box.write('precious', 'precious'), box.path('remote/tree/file'));
  expect(await get('/tree')).toEqual([]);
  rmSync(box.path('remote/tree'), { recursive: true });
  for (const name of ['folder/evil', 'file']) box.write(`remote/tree/${name}`, 'evil');
  expect(await get('/tree')).toEqual(
    Array(2).fill(expect.stringContaining('a link that leads outside the target')),
  );
  expect([box.list('outside'), box.read('precious')]).toEqual([[], 'precious']);
});

test('sync deletes nothing if a listing failed', async () => {
  const { box, remote, local } = setUp((_, name, request) =>
    name === 'opendir' && pathKey(request.bytes()) === '/locked' ? refusal(STATUS.denied) : undefined,
  );
  for (const name of ['remote/locked/file', 'copy/locked/file', 'copy/extra']) box.write(name, 'x');
  const plan = await planSync(
    { fs: remote, path: Buffer.from('/') },
    { fs: local, path: Buffer.from(box.path('copy')) },
    { delete: true },
    never,
  );
  expect([plan.steps, plan.problems.length]).toEqual([[], 1]);
});

test('a Windows server can be browsed', async () => {
  const { box, remote } = setUp((_, name, request) => {
    if (name === 'realpath')
      return {
        type: 'name',
        entries: [{ name: Buffer.from('/C:/Users/x'), longName: Buffer.alloc(0), attributes: {} }],
      };
    return name.endsWith('stat') && pathKey(request.bytes()) === '/' ? refusal() : undefined;
  });
  box.write('remote/C:/data/report', '');
  box.write('remote/C:/Users/x/mine', '');
  const names = async (typed) =>
    (await listAll(remote, await remote.resolve(typed))).map(({ name }) => String(name));
  expect([await names('/'), await names('~'), await names('C:\\data')]).toEqual([
    ['C:'],
    ['mine'],
    ['report'],
  ]);
});
