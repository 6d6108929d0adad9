/** What one round found, by the name of the figure. */
export type Figures = Record<string, number>;

/** A contender that is set up in its own process, and ready to take turns. */
export interface Contender {
  round(part: number): Promise<Figures>;
  /** For one that is driven over HTTP instead. */
  port?: number;
}

export interface Environment {
  redisPort: number;
  /** Leads to the same Redis, a millisecond later. */
  distantPort: number;
  postgresUrl: string;
  /** Keeps contenders apart on the one Redis. */
  prefix: string;
  traces: string | undefined;
}

export interface Suite {
  title: string;
  contenders: Record<string, (environment: Environment) => Promise<Contender>>;
  /** How many processes each contender has, running at once. Their figures are added up. */
  processes?: number;
  /** For figures that do not vary, or whose rounds are long or short. */
  rounds?: number;
  /** Over how many sets of fresh processes the rounds are spread. */
  launches?: number;
  /** Contenders take turns at each part of a round, so that what is compared lies close in time. */
  parts?: number;
  /** Pairs of contenders whose ratio is shown too. */
  pairs?: [string, string][];
}

export const OURS = 'nestjs-caching';
export const ROUND = 300;
/** A short round. Many of these tell more about a small difference than a few long ones. */
export const SLICE = 40;

export function median(values: number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}
