import { ImageError, printable } from './errors.ts';

/** Elsewhere a platform is its name: `linux/amd64`, `linux/arm64`, `linux/arm/v7`. */
export interface Platform {
  os: string;
  architecture: string;
  variant?: string;
}

const ARCHITECTURE_ALIASES = new Map([
  ['x64', 'amd64'],
  ['x86_64', 'amd64'],
  ['aarch64', 'arm64'],
  ['ia32', '386'],
  ['i386', '386'],
]);

/** The variant that is meant where none is given. */
const BASE_VARIANTS = new Map([
  ['amd64', 'v1'],
  ['arm64', 'v8'],
  ['arm', 'v7'],
]);

const PLATFORM = /^([a-z0-9_]{1,32})\/([a-z0-9_]{1,32})(?:\/([a-z0-9.]{1,32}))?$/;

export function isPlatform(text: string): boolean {
  return PLATFORM.test(text);
}

export function parsePlatform(text: string): Platform {
  const [, os, architecture, variant] = PLATFORM.exec(text.toLowerCase()) ?? [];
  if (!os || !architecture) {
    throw new ImageError('invalid', `"${printable(text)}" is not a platform: write linux/amd64 or linux/arm/v7`);
  }
  return normalise({ os, architecture, variant });
}

export function formatPlatform(platform: Platform): string {
  const { os, architecture, variant } = normalise(platform);
  return variant ? `${os}/${architecture}/${variant}` : `${os}/${architecture}`;
}

/** Linux on this machine's processor. */
export function hostPlatform(): string {
  const architecture = process.arch === 'ppc64' ? 'ppc64le' : process.arch;
  const { arm_version: armVersion } = process.config.variables as { arm_version?: string };
  return formatPlatform({ os: 'linux', architecture, variant: architecture === 'arm' ? armVersion : undefined });
}

/** The newest variant that `wanted` can run, since a processor runs older variants but not newer ones. */
export function bestPlatform(offered: readonly string[], wanted: string): string | undefined {
  const machine = parsePlatform(wanted);
  let best: { name: string; level: number } | undefined;
  for (const name of offered) {
    const platform = parsePlatform(name);
    if (platform.os !== machine.os || platform.architecture !== machine.architecture) continue;
    if (platform.variant === machine.variant) return name;
    const level = levelOf(platform);
    if (level <= levelOf(machine) && (!best || level > best.level)) best = { name, level };
  }
  return best?.name;
}

function levelOf({ architecture, variant = BASE_VARIANTS.get(architecture) }: Platform): number {
  return variant === undefined ? 0 : Number(variant.slice(1));
}

function normalise(platform: Platform): Platform {
  const os = platform.os.toLowerCase();
  const written = platform.architecture.toLowerCase();
  const architecture = ARCHITECTURE_ALIASES.get(written) ?? written;
  const base = BASE_VARIANTS.get(architecture);
  const variant = platform.variant?.toLowerCase().replace(/^(?=\d)/, 'v') || base;
  // By custom 32-bit ARM always names its variant, and the others leave out their base one.
  return variant === base && architecture !== 'arm' ? { os, architecture } : { os, architecture, variant };
}
