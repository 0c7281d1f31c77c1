// The smallest files that a browser plays or shows.
const decoded = (...lines) => Buffer.from(lines.join(''), 'base64');

/** 3 by 2 pixels. */
export const PNG = decoded(
  'iVBORw0KGgoAAAANSUhEUgAAAAMAAAACCAYAAACddGYaAAAAEklEQVR4AWIyTjvzH4aZGJAAAAAA//9Z5K70AAAABklEQVQDAIgTBzGecH5uAAAA',
  'AElFTkSuQmCC',
);

/** 16 by 16 pixels. */
export const WEBM = decoded(
  'GkXfo59ChoEBQveBAULygQRC84EIQoKEd2VibUKHgQRChYECGFOAZwEAAAAAAALYEU2bdLlNu4tTq4QVSalmU6yBbk27i1OrhBZUrmtTrIGTTbuL',
  'U6uEH0O2dVOsgdRNu4xTq4QcU7trU6yCAsbsrgAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAVSalmoCrXsYMP',
  'QkBEiYREeAZGTYCGQ2hyb21lV0GGQ2hyb21lFlSua7yuuteBAXPFhy9NiSbE7HiDgQFV7oEBhoVWX1ZQOOCdsIEQuoEQU8CBAVWwkFWxgQFVuYEC',
  'VbqBDVW7gQEfQ7Z1AQAAAAAAAebngQCgzqGjgQAAABACAJ0BKhAAEAAABwiFhYiZhIgBJBAAYGsA/v+6/0B1oaampO6BAaWfEAIAnQEqEAAQAAAH',
  'CIWFiJmEiAEkEABgawD+/7r/QKDWobKBAMkAkQIAABAJIADATrVAfwB/QEGp/5ZqCHj++ZNv/8dklmtfH/jsv/5rnchEb/zQYHWhnKaa7oEBpZWx',
  'AQAAEAkgAMABgf+gYAAA/v+6gwD7gQCgzKGrgQGVALEBAAAQCSAAwAGB/6BgB3j++ZNv/8dklmtfH/jsv/5rnchEb/zQYHWhmaaX7oEBpZLRAQAA',
  'EAkgAMAAwsF/oABAAAD7gcmgzaGrgQJRALEBAAAQCSAAwAGB/6BgB3j++ZNv/8dklmtfH/jsv/5rnchEb/zQYHWhmaaX7oEBpZLRAQAAEAkgAMAA',
  'wsF/oABAAAD7ggGVoM2hq4EDHACxAQAAEAkgAMABgf+gYAd4/vmTb//HZJZrXx/47L/+a53IRG/80GB1oZmml+6BAaWS0QEAABAJIADAAMLBf6AA',
  'QAAA+4ICUaDNoauBA+AAsQEAABAJIADAAYH/oGAHeP75k2//x2SWa18f+Oy//mudyERv/NBgdaGZppfugQGlktEBAAAQCSAAwADCwX+gAEAAAPuC',
  'AxwcU7trjbuLs4EAt4b3gQHxgdQ=',
);

/** A tenth of a second of silence, at 8 kHz. */
export const WAV = Buffer.concat([
  decoded('UklGRkQDAABXQVZFZm10IBAAAAABAAEAQB8AAEAfAAABAAgAZGF0YSADAAA='),
  Buffer.alloc(800, 128),
]);

export const PDF = `%PDF-1.4
1 0 obj <</Type /Catalog /Pages 2 0 R>> endobj
2 0 obj <</Type /Pages /Kids [3 0 R] /Count 1>> endobj
3 0 obj <</Type /Page /Parent 2 0 R /MediaBox [0 0 200 200]>> endobj
trailer <</Root 1 0 R>>`;
