import { statSync } from 'node:fs';
import { join } from 'node:path';
import * as z from 'zod/mini';
import type { Paths } from '../system/paths';
import { withEditLock } from './edit-lock';
import { TomlFile, type TomlTable } from './toml-file';

const TRANSPORTS = ['auto', 'ssh2', 'openssh'] as const;
const COLOURS = ['cyan', 'blue', 'green', 'magenta', 'red', 'yellow'] as const;

/** How many SSH connections one transfer may use: the default, and the highest value that can be set. */
export const CONNECTIONS = { usual: 4, most: 16 };
export const CONNECTIONS_RULE = `must be a number from 1 to ${CONNECTIONS.most}`;

const text = z.string('must be text in quotes');
const texts = z.array(text, 'must be a list of texts');
const yesOrNo = z.boolean('must be true or false');
const oneOf = <const T extends readonly [string, ...string[]]>(choices: T) =>
  z.pipe(text.check(z.trim(), z.toLowerCase()), z.enum(choices, `must be one of ${choices.join(', ')}`));
const NOT_A_TABLE = 'must be a table';
const table = <Shape extends z.core.$ZodLooseShape>(shape: Shape) => z.strictObject(shape, NOT_A_TABLE);
const keys = z.union([text, texts], 'must be a key, or a list of keys');

/** Settings that may be given at the top level of config.toml, or in one host's table. */
const hostSettings = {
  inplace: z.optional(yesOrNo),
  helpers: z.optional(yesOrNo),
  persist: z.optional(yesOrNo),
  trash: z.optional(yesOrNo),
  connections: z.optional(
    z.int(CONNECTIONS_RULE).check(z.gte(1, CONNECTIONS_RULE), z.lte(CONNECTIONS.most, CONNECTIONS_RULE)),
  ),
  password_command: z.optional(text),
  otp_command: z.optional(text),
  ssh3_flags: z.optional(texts),
};

const schema = table({
  version: z.optional(z.number('must be a number')),
  ...hostSettings,
  transport: z._default(oneOf(TRANSPORTS), 'auto'),
  mouse: z._default(yesOrNo, true),
  theme: z.prefault(table({ accent: z._default(oneOf(COLOURS), 'cyan') }), {}),
  keys: z._default(
    z.record(text, z.record(text, keys, 'must be a table such as [keys.files]'), NOT_A_TABLE),
    {},
  ),
  hosts: z._default(
    z.record(
      text,
      table({
        tags: z.optional(texts),
        pinned: z.optional(yesOrNo),
        ssh3: z.optional(text),
        ...hostSettings,
      }),
      NOT_A_TABLE,
    ),
    {},
  ),
  bookmarks: z.prefault(table({ files: z._default(texts, []), capsules: z._default(texts, []) }), {}),
});

export type Preferences = z.infer<typeof schema>;
export type HostNotes = Pick<Preferences['hosts'][string], 'tags' | 'pinned'>;

type SettingsTable = Pick<Preferences, keyof typeof hostSettings>;

export interface HostSettings {
  inplace: boolean;
  helpers: boolean;
  persist: boolean;
  trash: boolean;
  connections: number;
  passwordCommand?: string;
  otpCommand?: string;
  ssh3Flags: string[];
}

/**
 * The settings for a host that may have several names, such as `me@web` and `web`. Each setting comes from
 * the first name whose table has it, or else from the top level, or else is the default.
 */
export function settingsFor(preferences: Preferences, ...names: string[]): HostSettings {
  const tables: (SettingsTable | undefined)[] = [
    ...names.map((name) => preferences.hosts[name]),
    preferences,
  ];
  const setting = <Key extends keyof SettingsTable>(key: Key): SettingsTable[Key] | undefined =>
    tables.find((table) => table?.[key] !== undefined)?.[key];
  return {
    inplace: setting('inplace') ?? false,
    helpers: setting('helpers') ?? true,
    persist: setting('persist') ?? false,
    trash: setting('trash') ?? true,
    connections: setting('connections') ?? CONNECTIONS.usual,
    passwordCommand: setting('password_command'),
    otpCommand: setting('otp_command'),
    ssh3Flags: setting('ssh3_flags') ?? [],
  };
}

export const defaultPreferences = (): Preferences => schema.parse({});
export const preferencesPath = (paths: Paths): string => join(paths.config, 'config.toml');

export function loadPreferences(paths: Paths): Preferences {
  const file = new TomlFile(preferencesPath(paths));
  const { data, error } = schema.safeParse(file.data);
  const issue = error?.issues[0];
  if (!issue) return data as Preferences;
  const unknown = issue.code === 'unrecognized_keys';
  const path = unknown ? [...issue.path, ...issue.keys.slice(0, 1)] : issue.path;
  const message = unknown ? 'is not a known setting' : issue.message;
  throw file.problem(path, `"${path.join('.')}" ${message}`);
}

let latest: { path: string; stamp: string; preferences: Preferences } | undefined;

/**
 * Like `loadPreferences`, but cached until the file changes, because it is called for each of perhaps
 * hundreds of logins. While the file is invalid, the last valid version (or the defaults) is returned.
 */
export function currentPreferences(paths: Paths): Preferences {
  const path = preferencesPath(paths);
  if (latest?.path !== path) latest = { path, stamp: '', preferences: defaultPreferences() };
  try {
    const stats = statSync(path, { throwIfNoEntry: false });
    const stamp = `${stats?.ino} ${stats?.size} ${stats?.ctimeMs}`;
    if (stamp !== latest.stamp) latest = { path, stamp, preferences: loadPreferences(paths) };
  } catch {
    // An invalid file is reported by each command, and by the deck, at start-up.
  }
  return latest.preferences;
}

/** Runs `edit` on freshly loaded settings, with the file locked against other sshdeck processes. */
export const editPreferences = <T>(paths: Paths, edit: (current: Preferences) => T): T =>
  withEditLock(preferencesPath(paths), () => edit(loadPreferences(paths)));

/**
 * Saves one setting, or removes it if `value` is undefined. An empty list is always the default, so it is
 * removed too.
 */
export function savePreference(
  paths: Paths,
  table: string[],
  key: string,
  value?: string | string[] | boolean | number,
): void {
  const kept = Array.isArray(value) && value.length === 0 ? undefined : value;
  const expect = (data: TomlTable): void => {
    let parent = data;
    for (const name of table) {
      if (!Object.hasOwn(parent, name)) parent[name] = {};
      parent = parent[name] as TomlTable;
    }
    parent[key] = kept;
  };
  editPreferences(paths, () =>
    new TomlFile(preferencesPath(paths)).edit((layout) => layout.set(table, key, kept), expect),
  );
}
