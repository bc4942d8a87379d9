import { join } from 'node:path';
import { Failure, reason } from '../base/errors';
import { checkSocketPath } from '../net/endpoint';
import type { Environment } from '../ssh/environment';
import { withEditLock } from '../storage/edit-lock';
import { TomlFile, type TomlTable } from '../storage/toml-file';
import type { TomlValue } from '../storage/toml-layout';
import type { Paths } from '../system/paths';
import { FieldError } from './fields';
import { keepAlive, type ParseContext, parseTunnel, requireRunnable, type SavedTunnel } from './saved';

const MAX_TUNNELS = 1000;

/** A tunnel's keys as they are to be written. Undefined removes a key. */
export type TunnelEntry = Record<string, TomlValue | undefined>;

/** The error for a tunnel that could not be parsed, with its name and group if those were readable. */
export type Problem = Failure & { tunnel: { name?: string; group?: string } };

export const tunnelsPath = (paths: Paths): string => join(paths.config, 'tunnels.toml');

const isTable = (value: unknown): value is TomlTable =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/**
 * tunnels.toml, or a file of boring's in the same format. An invalid tunnel goes into `problems`, and does
 * not hide the others.
 */
export class TunnelsFile {
  readonly tunnels: SavedTunnel[] = [];
  readonly problems: Problem[] = [];
  readonly around: ParseContext;
  private readonly file: TomlFile;
  private readonly listKey: string;
  private readonly tables: TomlTable[];
  private readonly indexes = new Map<string, number>();

  constructor(
    private readonly environment: Pick<Environment, 'variables' | 'paths'>,
    path = tunnelsPath(environment.paths),
  ) {
    const { variables, paths } = environment;
    this.file = new TomlFile(path);
    this.around = { variables, home: paths.home };
    const { data } = this.file;
    const spelled = (key: string): string =>
      Object.keys(data).find((found) => found.toLowerCase() === key) ?? key;
    const unknown = Object.keys(data).find((key) => !/^(version|tunnels|keep_alive)$/i.test(key));
    if (unknown)
      throw this.file.problem([unknown], `"${unknown}" is not known; each tunnel starts with [[tunnels]]`);
    this.listKey = spelled('tunnels');
    const tables = data[this.listKey] ?? [];
    if (!Array.isArray(tables) || !tables.every(isTable))
      throw this.file.problem([this.listKey], 'each tunnel starts with [[tunnels]]');
    if (tables.length > MAX_TUNNELS) throw this.file.problem([], `there are over ${MAX_TUNNELS} tunnels`);
    this.tables = tables;
    try {
      const seconds = data[spelled('keep_alive')];
      if (seconds !== undefined) this.around.keepAlive = keepAlive(String(seconds));
    } catch (error) {
      throw this.file.problem([spelled('keep_alive')], `keep_alive: ${reason(error)}`);
    }
    for (const [index, table] of tables.entries()) this.read(table, index);
  }

  get path(): string {
    return this.file.path;
  }

  /** A tunnel's keys as they are written, with names in lower case. */
  entryOf(name: string): TunnelEntry {
    const table = this.tables[this.indexOf(name)] ?? {};
    return Object.fromEntries(
      Object.entries(table).map(([key, value]) => [key.toLowerCase(), value as TomlValue]),
    );
  }

  /** Adds a tunnel, or changes the given keys of the one called `replacing`. */
  save(entry: TunnelEntry, replacing?: string): SavedTunnel {
    return this.editUnderLock((file) => file.write(entry, replacing));
  }

  remove(name: string): void {
    this.editUnderLock((file) => file.erase(name));
  }

  /** Re-reads the file under a lock and edits that copy. This object keeps showing the old contents. */
  private editUnderLock<T>(edit: (file: TunnelsFile) => T): T {
    return withEditLock(this.path, () => edit(new TunnelsFile(this.environment, this.path)));
  }

  private write(entry: TunnelEntry, replacing?: string): SavedTunnel {
    const index = replacing === undefined ? this.tables.length : this.indexOf(replacing);
    const before = replacing === undefined ? {} : this.entryOf(replacing);
    const tunnel = parseTunnel({ ...before, ...entry }, this.around);
    if (tunnel.name !== replacing && this.indexes.has(tunnel.name)) {
      throw new FieldError('name', `there is already a tunnel called "${tunnel.name}"`);
    }
    // Checked only on saving. A tunnel that this system cannot run is still read from the file, and fails
    // when it is started.
    requireRunnable(tunnel);
    if (tunnel.mode !== 'mount' && 'local' in tunnel) checkSocketPath(tunnel.local);
    if (index >= MAX_TUNNELS)
      throw new Failure(`add ${tunnel.name}: there are already ${MAX_TUNNELS} tunnels`);
    const written = Object.keys(this.tables[index] ?? {});
    const changes = Object.entries(entry)
      .filter(([key, value]) => String(value) !== String(before[key]))
      .map(([key, value]) => [written.find((found) => found.toLowerCase() === key) ?? key, value] as const);
    this.file.edit(
      (layout) => {
        for (const [key, value] of changes) layout.set([this.listKey, index], key, value);
      },
      (data) => {
        const tables = (data[this.listKey] ?? []) as TomlTable[];
        tables[index] = { ...tables[index], ...Object.fromEntries(changes) };
        data[this.listKey] = tables;
      },
    );
    return tunnel;
  }

  private erase(name: string): void {
    const index = this.indexOf(name);
    this.file.edit(
      (layout) => layout.remove([this.listKey, index]),
      (data) => (data[this.listKey] as TomlTable[]).splice(index, 1),
    );
  }

  private indexOf(name: string): number {
    const index = this.indexes.get(name);
    if (index === undefined) throw new Failure(`there is no tunnel called "${name}" in ${this.path}`);
    return index;
  }

  private read(table: TomlTable, index: number): void {
    try {
      const tunnel = parseTunnel(table, this.around);
      if (this.indexes.has(tunnel.name)) throw new FieldError('name', 'an earlier tunnel has the same name');
      this.indexes.set(tunnel.name, index);
      this.tunnels.push(tunnel);
    } catch (error) {
      const text = (wanted: string): string | undefined =>
        Object.entries(table)
          .find(([key]) => key.toLowerCase() === wanted)?.[1]
          ?.toString();
      const which = text('name') === undefined ? `tunnel ${index + 1}` : `tunnel "${text('name')}"`;
      const key = error instanceof FieldError ? [error.key] : [];
      const problem = this.file.problem([this.listKey, index, ...key], `${which}: ${reason(error)}`);
      this.problems.push(Object.assign(problem, { tunnel: { name: text('name'), group: text('group') } }));
    }
  }
}

/** Updates the tunnels that go through a renamed host. Returns their names. */
export function renameHostInTunnels(environment: Environment, from: string, to: string): string[] {
  const file = new TunnelsFile(environment);
  const affected = file.tunnels.filter(
    ({ destination: { host, ssh3 } }) => host === from && ssh3 === undefined,
  );
  return affected.map(({ name, destination: { user, port } }) => {
    // A user or a port that was written as part of `host` gets a key of its own.
    const parts = file.entryOf(name).host === from ? {} : { user, port };
    return file.save({ host: to, ...parts }, name).name;
  });
}

/**
 * Converts form input to the value that a person would write in the file: digits become a number, and a blank
 * becomes undefined.
 */
export function asWritten(text: string | undefined): string | number | undefined {
  return text && /^\d{1,9}$/.test(text) ? Number(text) : text || undefined;
}
