/* The tile product for instruction sets with a four-byte dot product. The including file
   defines TARGET, Vector, LANES, ROWS, COLUMNS, LOAD, STORE, BROADCAST and DOT.
   A tile holds, for each four slots, TILE features of four bytes. */

TARGET INLINE void multiply_rows(const int height, const uint8_t *rows, int64_t row_stride,
                                 const uint8_t *tile, int64_t start, int64_t stop, int32_t *out) {
    Vector sums[ROWS][COLUMNS];
    for (int row = 0; row < height; row++)
        for (int column = 0; column < COLUMNS; column++)
            sums[row][column] = LOAD(out + row * TILE + column * LANES);
    for (int64_t slot = start; slot < stop; slot += 4) {
        Vector levels[COLUMNS];
        for (int column = 0; column < COLUMNS; column++)
            levels[column] = LOAD(tile + slot * TILE + column * LANES * 4);
        for (int row = 0; row < height; row++) {
            int32_t four;
            memcpy(&four, rows + row * row_stride + slot, 4);
            Vector values = BROADCAST(four);
            for (int column = 0; column < COLUMNS; column++)
                sums[row][column] = DOT(sums[row][column], levels[column], values);
        }
    }
    for (int row = 0; row < height; row++)
        for (int column = 0; column < COLUMNS; column++)
            STORE(out + row * TILE + column * LANES, sums[row][column]);
}

TARGET static void multiply(const uint8_t *rows, int64_t row_stride, int64_t row_count,
                            const uint8_t *tile, int64_t planes, int64_t start, int64_t stop,
                            int32_t *out) {
    (void)planes;
    for (int first = 0; first < TILE; first += COLUMNS * LANES) {
        const uint8_t *part = tile + first * 4;
        int64_t row = 0;
#define TAKE(height)                                                                 \
    for (; row + (height) <= row_count; row += (height))                             \
    multiply_rows(height, rows + row * row_stride, row_stride, part, start, stop, \
                  out + row * TILE + first)
        TAKE(ROWS);
        TAKE(2);
        TAKE(1);
#undef TAKE
    }
}
