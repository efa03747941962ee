from pagemig.app import main

if __name__ == "__main__":
    main()
