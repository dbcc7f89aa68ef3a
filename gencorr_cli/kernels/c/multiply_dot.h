/* The tile product for instruction sets with a four-byte dot product. The including file
   defines TARGET, Vector, LANES, ROWS, COLUMNS, LOAD, STORE, BROADCAST and DOT.
   A tile holds, for each four slots, TILE features of four bytes. */

TARGET INLINE void multiply_rows(const int height, const Product *product, int64_t first_row,
                                 int first_column) {
    const int64_t row_stride = product->row_stride, start = product->start, stop = product->stop;
    const uint8_t *rows = product->rows + first_row * row_stride;
    const uint8_t *tile = product->tile + first_column * 4;
    int32_t *out = product->out + first_row * TILE + first_column;
    /* The next chunk comes from memory, a share of it with each group of rows. */
    const uint8_t *coming = product->tile + stop * TILE + first_row / ROWS % 4 * 64;
    Vector sums[ROWS][COLUMNS];
    for (int row = 0; row < height; row++)
        for (int column = 0; column < COLUMNS; column++)
            sums[row][column] = start ? LOAD(out + row * TILE + column * LANES) : BROADCAST(0);
    for (int64_t slot = start; slot < stop; slot += 4, coming += 4 * TILE) {
        Vector levels[COLUMNS];
        __builtin_prefetch(coming, 0, 2);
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

TARGET static void multiply(const Product *product) {
    for (int first = 0; first < TILE; first += COLUMNS * LANES) {
        int64_t row = 0;
        for (; row + ROWS <= product->row_count; row += ROWS)
            multiply_rows(ROWS, product, row, first);
        for (; row + 2 <= product->row_count; row += 2)
            multiply_rows(2, product, row, first);
        if (row < product->row_count)
            multiply_rows(1, product, row, first);
    }
}
